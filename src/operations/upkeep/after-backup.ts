// The replication and maintenance that follow a backup. They need only the upkeep lock, and no backup waits for that.
import type { Context, RepositoryContext } from "../../context.ts";
import { explain } from "../../errors.ts";
import { exists, removeTree, writeJson } from "../../host/files.ts";
import { orWarn } from "../../monitoring/announce.ts";
import { historyPath } from "../../monitoring/history/store.ts";
import { listPoints } from "../../points/catalog.ts";
import type { RestorePoint } from "../../points/restore-point.ts";
import { maintainIfDue } from "../../upkeep/maintenance.ts";
import { replicate } from "../../upkeep/replicas/replicate.ts";
import type { Invocation } from "../invocation.ts";
import { recordedRun, type RunRecord } from "../recorded-run.ts";

/** Says that a backup has left its replication and maintenance to the holder of the upkeep lock. */
const LEFT_FILE = "upkeep-left.json";

/** Runs a step whose failure spares the next. It reports the failure, and adds it to `errors`. */
export async function attemptStep(
  { signal, reporter }: Context,
  errors: string[],
  what: string,
  step: () => Promise<unknown>,
): Promise<void> {
  if (signal.aborted) return;
  await step().catch((error: unknown) => {
    const { message, hint } = explain(error);
    errors.push(`${what} failed: ${message}`);
    reporter.error(`${what} failed: ${message}`, hint);
  });
}

/** The end of a backup whose journal is closed. From here on, other backups and restores can run. */
export async function replicateAndMaintain(
  invocation: Invocation,
  context: RepositoryContext,
  record: RunRecord,
  points: RestorePoint[],
): Promise<void> {
  const holder = await invocation.locks.tryAcquire("upkeep");
  if (holder) return await leaveTo(holder, context, record);
  await record.keepUnits();
  await invocation.unlockHost();
  await carryOut(context, record.errors, () => Promise.resolve(points));
}

/**
 * For a run that has held the upkeep lock alone, once its own work is recorded: does what backups have left to it
 * meanwhile. That is a run of its own in the history, and does not change the exit code.
 */
export async function catchUp(invocation: Invocation): Promise<void> {
  if (!invocation.locks.holds("upkeep")) return;
  const context = await invocation.context();
  await orWarn(context, "Replication and maintenance are left to the next backup", async () => {
    if (!await exists(await historyPath(context, LEFT_FILE))) return;
    context.reporter.info("Doing the upkeep that a backup has left to this run");
    await invocation.unlockHost();
    const body = async (errors: string[]): Promise<void> => {
      const primary = await invocation.withRepository();
      await carryOut(primary, errors, () => listPoints(primary.repository, primary.signal));
    };
    if (context.config.replicas.length === 0) await body([]);
    else await recordedRun(invocation, "replicate", (record) => body(record.errors));
  });
}

async function leaveTo(holder: string, context: Context, record: RunRecord): Promise<void> {
  const { config, reporter } = context;
  const note = async (): Promise<void> => await writeJson(await historyPath(context, LEFT_FILE), { holder });
  await orWarn(context, "Replication and maintenance are left to the next backup", note);
  if (config.replicas.length === 0) return reporter.info(`Maintenance waits for another run: ${holder}`);
  const text = `The new points are in no replica yet, because another run uses the repository: ${holder}`;
  reporter.warning(text, "That run copies them when it ends, or else the next backup does.");
  record.warnings.push(text);
}

async function carryOut(
  context: RepositoryContext,
  errors: string[],
  points: () => Promise<RestorePoint[]>,
): Promise<void> {
  await attemptStep(context, errors, "Replicating", async () => {
    await removeTree(await historyPath(context, LEFT_FILE));
    const replicas = await replicate(context, context.config.replicas.map(({ name }) => name));
    errors.push(...replicas.flatMap((replica) => replica.errors));
  });
  await attemptStep(context, errors, "Maintenance", async () => await maintainIfDue(context, await points()));
}
