import type { RepositoryContext } from "../context.ts";
import type { Snapshot } from "../kopia/snapshots.ts";
import type { UnitResult } from "../service/unit-result.ts";
import { currentPrunePlan, executePrune, rivalWarning } from "./prune.ts";
import { holdReserve } from "./reserve.ts";

/** Applies retention to the units that were just backed up well, in the call that cleans up after the backup. */
export async function pruneAfterBackup(
  context: RepositoryContext,
  backup: { snapshots: Snapshot[]; sweep(ids: string[]): Promise<void> },
  results: UnitResult[],
): Promise<void> {
  const { repository, config, reporter } = context;
  const units = results.filter(({ success }) => success).map(({ unit }) => unit);
  const plan = await currentPrunePlan(repository, backup.snapshots, { retention: config.retention, units });
  if (plan.rivals.length > 0) {
    const [text, hint] = rivalWarning(repository);
    reporter.warning(text, hint);
    results[0]?.warnings.push(text);
  }
  await executePrune(context, backup.snapshots, plan, backup.sweep);
  await holdReserve(context);
}
