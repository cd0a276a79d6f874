import { dirname, join } from "node:path";
import type { Config } from "../../config/schema.ts";
import type { Context } from "../../context.ts";
import { configuredHooks } from "../../hooks/run.ts";
import { isWithin } from "../../host/paths.ts";
import { findProgram } from "../../host/process.ts";
import { statePath } from "../../host/state.ts";
import { metadataDirectory } from "../../monitoring/history/metadata.ts";
import { storageWritablePaths } from "../../storage/own-paths.ts";
import { settingsOf } from "../../units/settings.ts";
import { findSources } from "../../units/sources.ts";
import { surveyPath } from "../../units/survey.ts";
import { isSystemTree } from "../../units/system-trees.ts";
import { groupUnits, type Inventory } from "../../units/unit.ts";
import { fitsInUnitFile, type Hardening } from "./unit-files.ts";

const CACHE_DIRECTORY = "/var/cache/kopi-docka";
const DEFAULT_DATA_ROOT = "/var/lib/docker";
/** LVM's commands keep their locks there, and a copy of each change to a volume group. */
const LVM_DIRECTORIES = ["/etc/lvm", "/run/lvm", "/run/lock/lvm"];
const TEMPORARY_DIRECTORIES = ["/tmp", "/var/tmp"];

/**
 * Works out what the hardened units must reach. `alsoRead` are the program's own files. Without an inventory, the
 * engine could not be asked.
 */
export async function planHardening(context: Context, alsoRead: string[], inventory?: Inventory): Promise<Hardening> {
  const { config } = context;
  const { backup, kopia, logging, monitoring } = config;
  const own = given([
    statePath(),
    CACHE_DIRECTORY,
    kopia.cache_directory,
    backup.update_recovery_bundle ? backup.recovery_bundle_path : undefined,
    await metadataDirectory(config),
  ]);
  const shared = given([logging.file, monitoring.metrics_file]).map(dirname);
  const hooks = configuredHooks(config).filter(({ hook }) => typeof hook === "string" || hook.container === undefined);
  const hasSourceHooks = hooks.some(({ event }) => event === "before_source");
  const mayUseLvm = hasSourceHooks && findProgram("lvcreate") !== undefined;
  const writable = await outermost([
    ...own,
    ...shared,
    "/run/kopi-docka",
    ...mayUseLvm ? LVM_DIRECTORIES : [],
    ...await storageWritablePaths(context),
    join(inventory?.dataRoot ?? DEFAULT_DATA_ROOT, "volumes"),
    ...inventory ? sourcePlaces(config, inventory) : [],
  ]);
  const scripts = hooks.flatMap(({ hook }) => typeof hook === "string" ? hook : [hook.command].flat())
    .map((command) => command.split(" ")[0]);
  const read = given([...alsoRead, config.path, kopia.password_file, config.notifications.secret_file, ...scripts]);
  return {
    writable: writable.filter((path) => !isTemporary(path) && !isWithin(path, "/dev")),
    created: [
      ...own.map((path) => ({ path, mode: "700" as const })),
      ...shared.map((path) => ({ path, mode: "755" as const })),
    ],
    // BindPaths has no way to write a colon. A source left hidden is read through the engine instead.
    temporary: (await outermost([...writable, ...read].filter(isTemporary))).filter((path) => !/[:\\"]/.test(path)),
    snapshotHooks: hasSourceHooks || takesZfsSnapshots(config, inventory),
    kernelModules: mayUseLvm ? ["dm-snapshot"] : [],
  };
}

function takesZfsSnapshots(config: Config, inventory?: Inventory): boolean {
  if (!inventory?.mounts.some(({ type }) => type === "zfs")) return false;
  return groupUnits(inventory).some((unit) => settingsOf(unit, config).capture === "snapshot");
}

/** Spools, snapshots and restores work beside a source, where that is no system directory, or else inside it. */
function sourcePlaces(config: Config, inventory: Inventory): string[] {
  const sources = groupUnits(inventory).flatMap((unit) =>
    findSources(unit, inventory, settingsOf(unit, config)).sources
  );
  return sources.flatMap(({ path }) => {
    if (!path || !fitsInUnitFile(path)) return [];
    const parent = dirname(path);
    const tooWide = isSystemTree(parent, inventory.dataRoot) || /^\/(root|home(\/[^/]+)?)$/.test(parent);
    return tooWide ? path : parent;
  });
}

function given(paths: (string | null | undefined)[]): string[] {
  return paths.flatMap((path) => path || []);
}

/** With links resolved, and none inside another: each becomes a mount, and renames cannot cross those. */
async function outermost(paths: string[]): Promise<string[]> {
  const real = new Set(await Promise.all(paths.map(async (path) => (await surveyPath(path, [], false)).realPath)));
  const wide = ["/", ...TEMPORARY_DIRECTORIES];
  const kept = [...real].filter((path) => !wide.includes(path));
  return kept.filter((path) => !kept.some((outer) => outer !== path && isWithin(path, outer))).sort();
}

function isTemporary(path: string): boolean {
  return TEMPORARY_DIRECTORIES.some((directory) => isWithin(path, directory));
}
