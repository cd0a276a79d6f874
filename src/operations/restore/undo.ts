import { Failure } from "../../errors.ts";
import { unitsElsewhere } from "../../journal/moves.ts";
import { listReplaced } from "../../journal/replaced/records.ts";
import { beginJournal } from "../../journal/resume.ts";
import type { Replaced } from "../../journal/state.ts";
import type { RestoreOptions } from "../../restore/plan/plan.ts";
import { chooseUndo, undoRestore } from "../../restore/undo/undo.ts";
import { surveyLabels } from "../../units/labels-survey.ts";
import type { UnitResult } from "../../units/result.ts";
import type { Invocation, Listener } from "../invocation.ts";
import { requireShownPlan, undoFingerprint } from "./plan-fingerprint.ts";

export interface UndoRequest extends RestoreOptions {
  units: string[];
  all?: boolean;
  yes?: boolean;
  dryRun?: boolean;
  /** The fingerprint of a dry run. Nothing is changed unless the same restores would be undone. */
  plan?: string;
  wait?: boolean;
}

export interface UndoPlan {
  /** The restores that are undone. */
  records: Replaced[];
  /** All whose replaced data is still kept. */
  kept: Replaced[];
}

export interface Undone {
  success: boolean;
  records: Replaced[];
  /** Empty for a dry run. */
  units: UnitResult[];
}

/** Brings back what the last restore replaced. It opens the repository only for files that stayed, and changed since. */
export async function undo(
  invocation: Invocation,
  request: UndoRequest,
  listener: Listener<never, UndoPlan> = {},
): Promise<Undone> {
  if (!request.dryRun) await invocation.lock(request.wait);
  const context = await invocation.withEngine();
  await using guard = request.dryRun ? undefined : await beginJournal(context);
  const records = await chooseUndo(context.docker.socket, request.units, Boolean(request.all));
  const moved = request.start ? await unitsElsewhere(context.config, await surveyLabels(context.docker)) : undefined;
  for (const { unit } of records.filter(({ unit }) => moved?.has(unit))) {
    const hint = `Pass --no-start, or take it back with "kopi-docka move --reclaim --unit ${unit}" first.`;
    throw new Failure(`${unit} has moved to ${moved?.get(unit)?.host}, and would then run twice`, hint);
  }
  listener.onPlan?.({ records, kept: await listReplaced() });
  requireShownPlan(request.plan, undoFingerprint(records));
  if (!guard) return { success: true, records, units: [] };
  await invocation.requireConsent("Undo this restore?", request.yes, "undone");
  const units = await Array.fromAsync(
    records,
    (record) => undoRestore(context, guard.journal, record, request, records),
  );
  return { success: units.every((result) => result.success), records, units };
}
