import { readAlertSettings } from "../config/alert-settings.ts";
import type { Context } from "../context.ts";
import { ExitCode, explain, messageOf } from "../errors.ts";
import { asyncHooksFinished } from "../hooks/run.ts";
import { announceKilledRuns, announceRun, orWarn } from "../monitoring/announce.ts";
import { sendHeartbeat } from "../monitoring/heartbeat.ts";
import { beginRun, endRun, type Operation, OPERATIONS } from "../monitoring/history/run.ts";
import { forgetUnitsExcept, keepUnitsEarly, markRunning } from "../monitoring/history/store.ts";
import type { UnitResult } from "../units/result.ts";
import type { Invocation } from "./invocation.ts";

/** What an operation has done so far. */
export interface RunRecord {
  readonly units: UnitResult[];
  /** Failures outside any one unit. The operation reports them itself. */
  readonly errors: string[];
  readonly warnings: string[];
  /** Every unit that is to be backed up, where known. Others have gone: they leave the metrics and are not missed. */
  knownUnits?: string[];
  /** Records the units' results now, for a run that lets others follow it before it ends. */
  keepUnits(): Promise<void>;
}

/**
 * Runs an operation's body so that history, metrics, heartbeat and one notification follow, however it ends. The body
 * takes the lock and opens the engine and the repository, so that those failures count too. A run that finds the lock
 * held has failed, but leaves the heartbeat to the run that holds it. A backup of only the `due` units tells the
 * heartbeat of nothing but a failure: its success must not stand in for that of the host's backup.
 */
export async function recordedRun<T>(
  invocation: Invocation,
  operation: Operation,
  body: (run: RunRecord) => Promise<T>,
  due?: string[],
): Promise<T> {
  invocation.requireRoot();
  const run = { ...beginRun(operation), due };
  const context = await alertContext(invocation);
  const keepUnits = async (): Promise<void> => {
    if (!context) return;
    await orWarn(context, "The history was not saved", async () => {
      await forgetUnitsThatHaveGone(context, record);
      record.knownUnits = undefined;
      await keepUnitsEarly(context, endRun(run));
    });
  };
  const record: RunRecord = { units: run.units, errors: run.errors, warnings: [], keepUnits };
  if (!context) return await body(record);
  const earlierRuns = announceKilledRuns(context, { heartbeat: false });
  await using _running = await orWarn(context, "The history was not saved", () => markRunning(context, run));
  let heartbeat = operation === "backup";
  let startPing: Promise<void> | undefined;
  void invocation.locked.then(() => {
    if (!heartbeat || due) return;
    startPing = orWarn(context, "The heartbeat was not sent", () => sendHeartbeat(context.config));
  });
  try {
    const result = await body(record);
    invocation.signal.throwIfAborted();
    return result;
  } catch (error) {
    run.errors.push(
      messageOf(invocation.signal.aborted ? new AggregateError([invocation.signal.reason, error]) : error),
    );
    if (explain(error).exitCode === ExitCode.locked) heartbeat = false;
    throw error;
  } finally {
    await Promise.all([asyncHooksFinished(), earlierRuns, startPing]);
    await orWarn(context, "The history was not saved", () => forgetUnitsThatHaveGone(context, record));
    const ended = endRun({ ...run, warnings: record.warnings });
    await announceRun(context, ended, { heartbeat: heartbeat && !(due && ended.success) });
  }
}

/** The context, or as much of it as a broken config allows. Loading it again throws the reason. */
export async function alertContext(invocation: Invocation): Promise<Context | undefined> {
  try {
    return await invocation.context();
  } catch {
    const config = await readAlertSettings(invocation.configOption).catch((error) =>
      invocation.reporter.debug(messageOf(error))
    );
    return config ? { config, reporter: invocation.reporter, signal: invocation.signal } : undefined;
  }
}

async function forgetUnitsThatHaveGone(context: Context, { knownUnits }: RunRecord): Promise<void> {
  if (!knownUnits) return;
  for (const operation of OPERATIONS) await forgetUnitsExcept(context, operation, knownUnits);
}
