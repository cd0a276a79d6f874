// A backup's plan as it is shown to the user, with the sizes of the sources.
import type { EngineContext } from "../../context.ts";
import { nameOf } from "../../docker/containers.ts";
import { Failure, messageOf } from "../../errors.ts";
import { toText } from "../../host/raw-path.ts";
import { Shelf } from "../../journal/kept-copies.ts";
import { unitsElsewhere } from "../../journal/moves.ts";
import { WindowGate } from "../../journal/window/gate.ts";
import { sum } from "../../quantities.ts";
import { scoped } from "../../tree/exclusion.ts";
import { listTree, totalsOf } from "../../tree/listing.ts";
import { type Role, roleOf } from "../../units/data-map.ts";
import { sourceFault } from "../../units/faults.ts";
import { settingsOf, type UnitSettings } from "../../units/settings.ts";
import type { LeftOut } from "../../units/sources.ts";
import { surveyHost } from "../../units/survey.ts";
import type { Inventory, Unit } from "../../units/unit.ts";
import { planLibrary } from "../libraries/save.ts";
import type { PlannedSource } from "./capture-choice.ts";
import { describeInjected } from "./injected-files.ts";
import { type Measure, measureBriefly } from "./measure.ts";
import { findProposals, type Measurer, type Proposal } from "./proposals.ts";
import { planRun } from "./run-plan.ts";
import { planUnit, type UnitPlan } from "./unit-plan.ts";

/** A unit's plan as `--json` prints it. */
export interface UnitPreview {
  unit: string;
  kind: "stack" | "container";
  containers: { name: string; state: string; image: string }[];
  sources: (Pick<PlannedSource, "kind" | "name" | "capture" | "reason"> & {
    path: string | null;
    role: Role;
    role_reason: string;
    size_bytes: number | null;
    files: number | null;
    /** It is large, and holds more than those two say. */
    partly_measured: boolean;
    /** Its files that were busy at the last stop, and whose copies stay in the state directory, with the room of each. */
    kept_copies: { path: string; size_bytes: number }[];
  })[];
  size_bytes: number | null;
  project_files: string[];
  /** The rest of the stack's directory. */
  other_files: string[];
  /** In the order of their start. */
  stop: string[];
  pause: string[];
  /** The units that share data with it, and so are down at the same time. */
  window_with: string[];
  consistency: UnitPlan["window"]["consistency"];
  settings: UnitSettings["origins"];
  left_out: LeftOut[];
  notes: string[];
  warnings: string[];
  obstacles: string[];
}

/**
 * How far sources are measured: `all` of each; all `but libraries`; or `briefly`, where any large one is counted only
 * in part.
 */
export type Measuring = "none" | "briefly" | "but libraries" | "all";

export interface BackupPreview {
  units: UnitPreview[];
  skipped: string[];
  unused_volumes: string[];
  proposals: Proposal[];
}

/** What a backup would do. Sizes are before compression, and null unless they are measured and the files can be seen. */
export async function previewBackup(
  context: EngineContext,
  names: string[],
  measuring: Measuring,
): Promise<BackupPreview> {
  const surveyed = await surveyHost(context.docker);
  const run = planRun(context.config, surveyed, names, [], [
    ...(await unitsElsewhere(context.config, surveyed)).keys(),
  ]);
  const { inventory, units: chosen } = run;
  const groups = run.groups.map((group) => group.map(({ unit }) => unit.name));
  const units = await Array.fromAsync(chosen, async (unit) => {
    const plan = await planUnit(context, inventory, unit).catch((error: unknown) => failedPlan(context, unit, error));
    const window_with = groups.find((group) => group.includes(unit.name))?.filter((name) => name !== unit.name) ?? [];
    return { ...await previewOf(context, plan, inventory, measuring), window_with };
  });
  const measured: Measurer = (source, { name }) => {
    const { size_bytes: size = null, files = null, partly_measured } =
      units.find(({ unit }) => unit === name)?.sources.find((each) => each.name === source.name) ?? {};
    return Promise.resolve(size === null || files === null ? undefined : { size, files, whole: !partly_measured });
  };
  return {
    units,
    skipped: run.skipped,
    unused_volumes: run.unusedVolumes,
    proposals: measuring === "none" ? [] : await findProposals(context, inventory, chosen, measured),
  };
}

/** What keeps one unit from being planned must not hide the plans of the others. */
function failedPlan({ config, signal }: EngineContext, unit: Unit, error: unknown): UnitPlan {
  signal.throwIfAborted();
  return {
    unit,
    settings: settingsOf(unit, config),
    sources: [],
    libraries: [],
    elsewhere: [],
    files: [],
    links: [],
    directories: [],
    injected: [],
    window: { members: [], quiet: [], consistency: "cold", notes: [], warnings: [] },
    networks: [],
    leftOut: [],
    obstacles: [new Failure(messageOf(error), "Mend that, then try again.", { cause: error })],
  };
}

async function previewOf(
  context: EngineContext,
  plan: UnitPlan,
  inventory: Inventory,
  measuring: Measuring,
): Promise<Omit<UnitPreview, "window_with">> {
  const { unit, window, settings } = plan;
  const { signal } = context;
  const pace = new WindowGate().pace(signal, false);
  const obstacles = plan.obstacles.map(({ message }) => message);
  const noteUnreadable = (error: unknown): undefined => {
    signal.throwIfAborted();
    obstacles.push(messageOf(error));
  };
  const measure = async ({ path, shape, without, access, library }: PlannedSource): Promise<Measure | undefined> => {
    if (measuring === "none" || access !== "path" || !path) return undefined;
    const { root, scope } = scoped(path, shape, { ...settings, without });
    if (measuring === "briefly" || library && measuring !== "all") return await measureBriefly(root, scope, pace);
    return { ...totalsOf(await listTree(root, scope, { pace })), whole: true };
  };
  const libraries = await Array.fromAsync(plan.libraries, async ({ source }) => {
    const fault = sourceFault(source, inventory);
    const planning = fault ? Promise.reject(fault) : planLibrary(context, source, inventory);
    const missing = (): Promise<never> => Promise.reject(new Error(`The library ${source.name} does not exist`));
    return await planning.then((planned) => planned ?? missing()).catch(noteUnreadable) ?? [];
  });
  const sources = await Array.fromAsync([...plan.sources, ...libraries.flat()], async (source) => {
    const { kind, name, path, capture, reason } = source;
    const totals = await measure(source).catch(noteUnreadable);
    const role = roleOf(source, unit, inventory);
    const kept = measuring === "none" || source.shelf === undefined ? [] : await new Shelf(source.shelf).describe();
    return {
      kind,
      name,
      path: path ?? null,
      role: role.role,
      role_reason: role.reason,
      capture,
      reason,
      size_bytes: totals?.size ?? null,
      files: totals?.files ?? null,
      partly_measured: totals?.whole === false,
      kept_copies: kept.map(({ path, bytes }) => ({ path: toText(path), size_bytes: bytes })),
    };
  });
  const pathsOf = (entries: { path: string }[]): string[] => entries.map(({ path }) => path);
  const members = (wanted: string): string[] =>
    window.members.filter(({ action }) => action === wanted).map(({ name }) => name);
  return {
    unit: unit.name,
    kind: unit.kind,
    containers: unit.containers.map((each) => ({
      name: nameOf(each),
      state: each.State.Status,
      image: each.Config.Image,
    })),
    sources,
    size_bytes: measuring !== "none" ? sum(sources.map(({ size_bytes }) => size_bytes ?? 0)) : null,
    project_files: [
      ...pathsOf(plan.files.filter(({ incidental }) => !incidental)),
      ...plan.injected.map(describeInjected),
    ],
    other_files: pathsOf([...plan.files.filter(({ incidental }) => incidental), ...plan.links]),
    stop: members("stop"),
    pause: members("pause"),
    consistency: window.consistency,
    settings: settings.origins,
    left_out: plan.leftOut,
    notes: [...window.notes, ...settings.problems, ...settings.remarks],
    warnings: window.warnings.map(({ text, hint }) => `${text}. ${hint}`),
    obstacles,
  };
}
