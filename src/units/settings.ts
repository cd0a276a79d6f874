// Merges a unit's settings from the config and its containers' labels, and notes where each came from.
import type { BindFilter } from "../config/bind-filter.ts";
import type { Config } from "../config/schema.ts";
import {
  formatRules,
  type Hook,
  type HookEvent,
  type Hooks,
  hooksSchema,
  LABEL_KEYS,
  type UnitConfig,
  unitSchema,
} from "../config/unit-schema.ts";
import { type Container, nameOf } from "../docker/containers.ts";
import { archiveLabelsOf } from "./archive-labels.ts";
import { isOwnOnlyLabel, readRetention, readSchedule, unitConfigOf } from "./own-labels.ts";
import { type Inventory, serviceOf, type Unit } from "./unit.ts";

const PREFIX = "kopi-docka.";
const HOOK_EVENTS = hooksSchema.keyof().options;
const LABEL_ALIASES: Record<string, string> = { exclude: "exclude_patterns", excludes: "exclude_patterns" };

type Values = Required<Omit<UnitConfig, "hooks" | "dump" | "drill" | "update" | "schedule" | "retention">>;

export interface UnitSettings extends Values {
  hooks: Record<HookEvent, Hook[]>;
  dumps: { container: Container; command: string | string[] }[];
  /** Every setting that is not a built-in default, and where it came from. */
  origins: { setting: string; value: string; origin: string }[];
  /** Labels and settings that were not understood, and so have no effect. */
  problems: string[];
  /** For a dry run: what has no effect, and may be meant so. */
  remarks: string[];
  bindFilter: BindFilter | undefined;
}

/**
 * `units.<name>` in the config wins over labels, which win over `backup`. The hooks of all three run. With the `host`'s
 * images, the origins and problems include those of the unit's schedule and retention.
 */
export function settingsOf(
  unit: Pick<Unit, "name" | "containers">,
  config: Config,
  host?: Pick<Inventory, "images">,
): UnitSettings {
  const { capture, format, secrets, images, exclude_patterns, stop_timeout, start_timeout } = config.backup;
  const settings: UnitSettings = {
    capture,
    format,
    secrets,
    images,
    exclude_patterns,
    stop_timeout,
    start_timeout,
    skip: false,
    live: false,
    skip_sources: [],
    include_sources: [],
    libraries: [],
    manages: [],
    dumps: [],
    origins: [],
    problems: [],
    remarks: [],
    bindFilter: config.bindFilter,
    hooks: Object.fromEntries(HOOK_EVENTS.map((event) => [event, [] as Hook[]])) as UnitSettings["hooks"],
  };
  if (exclude_patterns.length > 0) record(settings, "exclude_patterns", exclude_patterns, "config backup");
  addHooks(settings, config.backup.hooks, "config backup.hooks");
  for (const container of unit.containers) {
    applyLabels(settings, container);
    applyArchiveLabels(settings, container, config.backup.docker_volume_backup_labels);
  }

  const origin = `config units.${unit.name}`;
  const configured = unitConfigOf(config, unit.name);
  const { hooks = {}, dump = {}, drill: _drill, update: _update, schedule: _schedule, retention, ...values } =
    configured;
  for (const [key, value] of Object.entries(values)) assign(settings, key, value, origin);
  addHooks(settings, hooks, origin);
  for (const [service, command] of Object.entries(dump)) {
    const container = unit.containers.find((each) => serviceOf(each) === service || nameOf(each) === service);
    if (container) setDump(settings, container, command, origin);
    else settings.problems.push(`${origin}.dump names "${service}", which is no service or container of this unit`);
  }
  for (const reading of host ? [readSchedule(unit, config, host.images), readRetention(unit, host.images)] : []) {
    settings.origins.push(...reading.origins);
    settings.problems.push(...reading.problems);
  }
  if (retention) record(settings, "retention", formatRules(retention), origin);
  return settings;
}

/** Labels can come from an image, so their hooks and dumps run in the labelled container and nowhere else. */
function applyLabels(settings: UnitSettings, container: Container): void {
  const labels = container.Config.Labels;
  const origin = `label on ${nameOf(container)}`;
  for (const [label, text] of Object.entries(labels).filter(([label]) => label.startsWith(PREFIX))) {
    if (isOwnOnlyLabel(label)) continue;
    const [spelled = "", option] = label.slice(PREFIX.length).replaceAll("-", "_").replace(/^hooks?\./, "").split(".");
    const key = Object.hasOwn(LABEL_ALIASES, spelled) ? LABEL_ALIASES[spelled] ?? spelled : spelled;
    const isHook = HOOK_EVENTS.some((event) => event === key);
    if (isHook && ["user", "mode", "timeout"].includes(option ?? "")) continue;
    let understood = option === undefined;
    if (understood && key === "dump") setDump(settings, container, text, origin);
    else if (understood && isHook) {
      const [user, mode, timeout] = ["user", "mode", "timeout"].map((name) => labels[`${label}.${name}`]);
      const hooks = hooksSchema.safeParse({
        [key]: { command: text, container: nameOf(container), user, mode, timeout },
      });
      if (hooks.success) addHooks(settings, hooks.data, origin);
      understood = hooks.success;
    } else if (understood) {
      const value = LABEL_KEYS.some((known) => known === key) && unitSchema.safeParse({ [key]: text }).data;
      if (value) assign(settings, key, Object.values(value)[0], origin, true);
      understood = Boolean(value);
    }
    if (!understood) settings.problems.push(`The label ${label} on ${nameOf(container)} is not understood`);
  }
}

function applyArchiveLabels(settings: UnitSettings, container: Container, honoured: boolean): void {
  for (const { label, event, hook } of archiveLabelsOf(container)) {
    const origin = `label ${label} on ${nameOf(container)}`;
    if (!honoured) settings.remarks.push(`The ${origin} runs only if backup.docker_volume_backup_labels is true`);
    else if (hook) addHooks(settings, { [event]: hook }, origin);
    else settings.problems.push(`The ${origin} has a quote that is not closed, and does not run`);
  }
}

/** Lists from several containers' labels add up; everything else replaces what was there. */
function assign(settings: UnitSettings, key: string, value: unknown, origin: string, addUp = false): void {
  const earlier: unknown = Reflect.get(settings, key);
  const joined = addUp && Array.isArray(earlier) && Array.isArray(value);
  Reflect.set(settings, key, joined ? [...new Set([...earlier, ...value])] : value);
  if (!joined) settings.origins = settings.origins.filter(({ setting }) => setting !== key);
  record(settings, key, value, origin);
}

function addHooks(settings: UnitSettings, hooks: Hooks, origin: string): void {
  for (const event of HOOK_EVENTS) {
    const added = [hooks[event] ?? []].flat().filter((hook) => hook !== "");
    settings.hooks[event].push(...added);
    if (added.length > 0) record(settings, `hooks.${event}`, `${added.length} to run`, origin);
  }
}

function setDump(settings: UnitSettings, container: Container, command: string | string[], origin: string): void {
  const setting = `dump of ${nameOf(container)}`;
  settings.dumps = [...settings.dumps.filter((dump) => dump.container !== container), { container, command }];
  settings.origins = settings.origins.filter((entry) => entry.setting !== setting);
  // A command may hold a password, so only a preset's name is shown.
  record(settings, setting, typeof command === "string" && /^\w+$/.test(command) ? command : "a command", origin);
}

function record(settings: UnitSettings, setting: string, value: unknown, origin: string): void {
  settings.origins.push({ setting, value: Array.isArray(value) ? value.join(", ") : String(value), origin });
}
