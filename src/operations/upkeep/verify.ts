import { historyName } from "../../monitoring/history/run.ts";
import { count } from "../../quantities.ts";
import { beginResult, endResult } from "../../units/result.ts";
import {
  brokenIn,
  examinePoints,
  type Findings,
  needsRecording,
  type PointFinding,
  recordDamage,
  type VerifyRequest,
} from "../../upkeep/verify.ts";
import type { Invocation, Listener } from "../invocation.ts";
import { recordedRun, type RunRecord } from "../recorded-run.ts";
import { catchUp } from "./after-backup.ts";

const POINTS_NAMED = 5;

export interface Verified {
  success: boolean;
  found: Findings;
  broken: PointFinding[];
}

/** Checks that points are whole, reads a share of their data, and marks those that are damaged. */
export async function verify(
  invocation: Invocation,
  { units, at, readPercent, replica, wait }: VerifyRequest & { replica?: string; wait?: boolean },
  listener: Listener<Verified> = {},
): Promise<Verified> {
  const recorded = await recordedRun(invocation, "verify", async (record) => {
    await invocation.lock(wait);
    const context = await invocation.withRepository(replica);
    const startedAt = new Date().toISOString();
    const letIn = (): Promise<void> => invocation.unlockHost();
    const keepOut = async (): Promise<void> => invocation.locks.holds("host") ? undefined : await invocation.lock(true);
    const found = await examinePoints(context, { units, at, readPercent }, { letIn, keepOut });
    const broken = brokenIn(found);
    recordUnits(record, found.findings, startedAt, replica);
    const verified = { success: broken.length === 0, found, broken };
    listener.onResult?.(verified);
    if (needsRecording(found)) {
      await keepOut();
      await recordDamage(context, found);
    }
    await letIn();
    if (!verified.success) {
      const hint = `Run "kopi-docka repair${replica ? ` --replica ${replica}` : ""}", and check the storage's disk.`;
      context.reporter.error(`${count(broken.length, "restore point")} cannot be restored whole`, hint);
    }
    return verified;
  });
  await catchUp(invocation);
  return recorded;
}

function recordUnits(run: RunRecord, findings: PointFinding[], started_at: string, replica: string | undefined): void {
  for (const [unit, own] of Map.groupBy(findings, ({ point }) => point.unit)) {
    const errors = own.filter(({ problems }) => problems.length > 0).slice(-POINTS_NAMED).map(({ point, problems }) =>
      `${point.backupId}${replica ? ` in replica ${replica}` : ""}: ${problems.join("; ")}`
    );
    const backup_id = own.at(-1)?.point.backupId ?? null;
    run.units.push(endResult({ ...beginResult(historyName(unit, replica)), started_at, errors, backup_id }));
  }
}
