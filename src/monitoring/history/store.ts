// Keeps the history on disk: past runs, runs under way, and each unit's latest result.
import { basename, join } from "node:path";
import { z } from "zod";
import type { Config } from "../../config/schema.ts";
import type { Context } from "../../context.ts";
import { Failure } from "../../errors.ts";
import {
  exists,
  makePrivateDirectory,
  namesIn,
  readJson,
  removeTree,
  temporaryPathFor,
  unlessMissing,
  writeJson,
} from "../../host/files.ts";
import { statePath } from "../../host/state.ts";
import { configuredStorage } from "../../storage/storage.ts";
import { thisEngine } from "../../storage/this-engine.ts";
import { type UnitResult, unitResultSchema } from "../../units/result.ts";
import { noteHistoryRun } from "../feed/writer.ts";
import { isRecordOf, type Operation, type Run, runSchema } from "./run.ts";

const KEPT_RUNS = 1000;
const KILLED = "The run was killed, or the machine went down, before it ended";

/** The last word of one operation. It outlives the runs that it came from. */
const latestSchema = z.object({
  run: runSchema.omit({ units: true }),
  units: z.array(z.object({ last: unitResultSchema, last_success: unitResultSchema.optional() })),
});

export type Latest = z.output<typeof latestSchema>;

const storageIds = new WeakMap<Config, Promise<string>>();
/** Our runs whose units are recorded already, each with the id of the run that was the latest then. */
const keptEarly = new Map<string, string>();

/** A path among what we remember of the configured repository and engine. It needs no connection to the storage. */
export async function historyPath(context: Context, ...parts: string[]): Promise<string> {
  // A run fails by itself, and says why, when its config names no usable storage. It is still recorded.
  const id = storageIds.get(context.config) ?? configuredStorage(context).then(({ id }) => id, () => "no-storage");
  storageIds.set(context.config, id);
  return statePath("history", [await id, thisEngine()].filter(Boolean).join("+"), ...parts);
}

/** Marks a run as going on. The mark is locked by this process, so one that is left and unlocked tells of a kill. */
export async function markRunning(context: Context, run: Run): Promise<AsyncDisposable> {
  const path = await historyPath(context, "running", `${run.run_id}.json`);
  noteHistoryRun(run.run_id);
  const unlocked = temporaryPathFor(path);
  await writeJson(unlocked, run);
  const file = await Deno.open(unlocked);
  await file.lock(true);
  await Deno.rename(unlocked, path);
  return { [Symbol.asyncDispose]: () => removeTree(path).finally(() => file.close()) };
}

/** The runs that were killed, as failures. With `claim`, each is handed out once, for the caller to record. */
export async function killedRuns(context: Context, options: { claim?: boolean } = {}): Promise<Run[]> {
  const runs: Run[] = [];
  for (const path of await jsonFiles(await historyPath(context, "running"))) {
    using file = await unlessMissing(Deno.open(path));
    if (!await file?.tryLock(true)) continue;
    const run = await readUnlessDamaged(context, path, runSchema);
    const hadEnded = await exists(await historyPath(context, "runs", basename(path)));
    if (run && !hadEnded) runs.push({ ...run, errors: [KILLED] });
    if (options.claim) await removeTree(path);
  }
  return runs;
}

/** Saves a run, and returns the oldest ones, which made way for it. */
export async function saveRun(context: Context, run: Run): Promise<Run[]> {
  const file = await historyPath(context, "runs", `${run.run_id}.json`);
  await writeJson(file, run);
  await updateLatest(context, run);
  const dropped: Run[] = [];
  // If the clock has fallen behind, this run sorts first.
  const others = (await jsonFiles(await historyPath(context, "runs"))).filter((path) => path !== file);
  for (const path of others.slice(0, 1 - KEPT_RUNS)) {
    const old = await readUnlessDamaged(context, path, runSchema);
    if (old) dropped.push(old);
    await removeTree(path);
  }
  return dropped;
}

export async function readRuns(context: Context): Promise<Run[]> {
  const runs = await killedRuns(context);
  for (const path of await jsonFiles(await historyPath(context, "runs"))) {
    const run = await readUnlessDamaged(context, path, runSchema);
    if (run) runs.push(run);
  }
  return runs;
}

export async function readLatest(context: Context, operation: Operation): Promise<Latest | undefined> {
  return readUnlessDamaged(context, await historyPath(context, `latest-${operation}.json`), latestSchema);
}

/** Makes a run's units the latest before it ends, so that later runs see them, and its end does not overwrite theirs. */
export async function keepUnitsEarly(context: Context, { units: results, ...run }: Run): Promise<void> {
  using _turn = await lockLatest(context);
  const earlier = await readLatest(context, run.operation);
  const latest: Latest = { run: earlier?.run ?? run, units: withResults(earlier, results) };
  await writeJson(await historyPath(context, `latest-${run.operation}.json`), latest);
  keptEarly.set(run.run_id, latest.run.run_id);
}

async function updateLatest(context: Context, { units: results, ...run }: Run): Promise<void> {
  using _turn = await lockLatest(context);
  const earlier = await readLatest(context, run.operation);
  const latestThen = keptEarly.get(run.run_id);
  const failed = earlier?.run.success === false ? earlier.run : undefined;
  // The next hourly backup of one unit must not hide that the host's has failed.
  const isLesser = run.due && !failed?.due;
  // Nor may a run that ends late hide the failure of one that came after it.
  const isOvertaken = run.success && latestThen !== undefined && latestThen !== failed?.run_id;
  const latest: Latest = {
    run: failed && (isLesser || isOvertaken) ? failed : run,
    units: withResults(earlier, latestThen === undefined ? results : []),
  };
  await writeJson(await historyPath(context, `latest-${run.operation}.json`), latest);
}

function withResults(earlier: Latest | undefined, results: UnitResult[]): Latest["units"] {
  const units = new Map(earlier?.units.map((entry) => [entry.last.unit, entry]));
  // A unit can have several results in one run, one for each point or replica. Any failure among them counts.
  for (const [name, ofUnit] of Map.groupBy(results, (result) => result.unit)) {
    const last = ofUnit.find((result) => !result.success) ?? ofUnit.at(-1) as UnitResult;
    units.set(name, { last, last_success: last.success ? last : units.get(name)?.last_success });
  }
  return [...units.values()];
}

/** Two runs can end at the same moment. */
async function lockLatest(context: Context): Promise<Disposable> {
  const directory = await Deno.open(await makePrivateDirectory(await historyPath(context)));
  await directory.lock(true);
  return directory;
}

/** Drops units from the latest results, and so from the metrics and the missed-backup alerts. */
export function forgetUnitsExcept(context: Context, operation: Operation, kept: string[]): Promise<void> {
  return keepLatest(context, operation, (name) => kept.some((unit) => isRecordOf(name, unit)));
}

export function forgetUnit(context: Context, operation: Operation, unit: string): Promise<void> {
  return keepLatest(context, operation, (name) => !isRecordOf(name, unit));
}

async function keepLatest(context: Context, operation: Operation, isKept: (name: string) => boolean): Promise<void> {
  using _turn = await lockLatest(context);
  const latest = await readLatest(context, operation);
  const units = latest?.units.filter(({ last }) => isKept(last.unit));
  if (units?.length === latest?.units.length) return;
  await writeJson(await historyPath(context, `latest-${operation}.json`), { ...latest, units });
}

export async function jsonFiles(directory: string): Promise<string[]> {
  return (await namesIn(directory)).filter((name) => name.endsWith(".json")).map((name) => join(directory, name));
}

/** One damaged record must not hide the others, nor fail a backup. */
export async function readUnlessDamaged<T>(
  { reporter }: Context,
  path: string,
  schema: z.ZodType<T>,
): Promise<T | undefined> {
  try {
    return await readJson(path, schema);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    reporter.warning(`Left out of the history: ${error.message}`);
  }
}
