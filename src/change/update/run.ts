// Carries out the update of one unit: rehearse, save, apply, watch, and on a failure go back.
import type { FullContext } from "../../context.ts";
import { nameOf } from "../../docker/containers.ts";
import { Failure, messageOf } from "../../errors.ts";
import { beginChange } from "../../journal/changes.ts";
import type { Journal } from "../../journal/journal.ts";
import { orWarn } from "../../monitoring/announce.ts";
import type { UnitOutcome } from "../../units/outcome.ts";
import { saveAndKeepDown, type SavedUnit, saveUnit } from "../save.ts";
import { isFailing, logOfFailing, Unwell } from "../watch.ts";
import { applyUpdate } from "./apply.ts";
import { abandonUpdate, expectationOf, judgeUpdate, keptHint, revertUpdate } from "./conclude.ts";
import { heldUntil, holdOldImages, pinPoint } from "./holds.ts";
import type { UpdatePlan } from "./plan.ts";
import { noteFailedImages, type UpdateRecord, updates } from "./record.ts";
import { type Rehearsal, rehearse } from "./rehearsal.ts";

/** Filled in as the update goes on. */
export interface UpdateCourse {
  /** rejected: the rehearsal failed. failed: the errors say in what state the unit is. */
  state: "current" | "planned" | "updated" | "rejected" | "rolled_back" | "failed";
  rehearsal: Rehearsal | null;
  /** The last lines of the containers that failed. */
  log: string[];
  undo_until: string | null;
}

const NOT_AGAIN = "They are not tried again until they change, or you pass --retry.";

/** Throws where nothing was applied, or where going back has failed. The caller holds the lock. */
export async function updateUnit(
  context: FullContext,
  journal: Journal,
  plan: UpdatePlan,
  outcome: UnitOutcome,
  course: UpdateCourse,
): Promise<void> {
  const { unit, images } = plan;
  course.rehearsal = plan.rehearse ? await rehearse(context, journal, plan, outcome) : null;
  if (course.rehearsal?.faults.length) {
    await noteFailedImages(unit.name, images);
    course.state = "rejected";
    const message = `The new images failed in the rehearsal, and the unit runs as before`;
    return outcome.fail(new Failure(`${message}: ${course.rehearsal.faults.join("; ")}`, NOT_AGAIN));
  }
  const record: UpdateRecord = {
    ...beginChange(context, plan.facts),
    phase: "saving",
    images,
    held: [...new Set(unit.containers.map(({ Image }) => Image))],
    unwell: unit.containers.filter((each) => isFailing(each) || plan.dropped.includes(each)).map(nameOf),
    byCommand: plan.byCommand,
    watchSeconds: plan.watchSeconds,
  };
  const saved = await saveBefore(context, journal, record);
  const { backup_id, size_bytes, consistency, left_out } = saved;
  Object.assign(outcome.result, { backup_id, size_bytes, consistency, left_out });
  outcome.result.stored_bytes += saved.stored_bytes;

  // An interruption must not end what puts the unit right.
  const steadfast = { ...context, signal: new AbortController().signal };
  const keep = (): Promise<unknown> =>
    orWarn(steadfast, "The point was not pinned", () => saved.sweep().then(() => pinPoint(steadfast, record)));
  let keeping: Promise<unknown> | undefined;
  try {
    await applyUpdate(context, journal, plan, outcome).finally(() => {
      const downMs = saved.downSince === undefined
        ? saved.downtime_seconds * 1000
        : performance.now() - saved.downSince;
      outcome.result.downtime_seconds += Math.round(downMs) / 1000;
    });
    await updates.enter(record, "watching");
    keeping = keep();
    context.reporter.info(`Watching it for ${plan.watchSeconds} s`);
    await judgeUpdate(context, record, plan.watchSeconds).catch((error: unknown) => {
      if (!context.signal.aborted) throw error;
      outcome.warn("The watch was cut short");
      return judgeUpdate(steadfast, record, 0);
    });
  } catch (error) {
    await keeping;
    // A silent engine says nothing against the update. `resume` judges it.
    if (record.phase === "watching" && !(error instanceof Unwell)) throw error;
    return await goBack(steadfast, journal, record, { outcome, course, error, isVerdict: !context.signal.aborted });
  }
  await keeping;
  await updates.enter(record, "done");
  course.state = "updated";
  course.undo_until = heldUntil(record, plan.keepDays).toISOString();
}

/** Leaves the record ready for applying. A command gets the unit running, because it may need that. */
async function saveBefore(
  context: FullContext,
  journal: Journal,
  record: UpdateRecord,
): Promise<SavedUnit & { downSince?: number }> {
  await updates.enter(record, "saving");
  try {
    await holdOldImages(context.docker, record);
    const saved = record.byCommand
      ? await saveUnit(context, journal, record.unit, { settings: { live: false } })
      : await saveAndKeepDown(context, journal, record);
    await updates.enter(record, "applying", { backup_id: saved.backup_id, applied: new Date().toISOString() });
    return saved;
  } catch (error) {
    await using _unit = { [Symbol.asyncDispose]: async () => void await abandonUpdate(context, record) };
    throw error;
  }
}

interface Mishap {
  outcome: UnitOutcome;
  course: UpdateCourse;
  error: unknown;
  /** False after an interruption, which is not held against the images. */
  isVerdict: boolean;
}

async function goBack(context: FullContext, journal: Journal, record: UpdateRecord, mishap: Mishap): Promise<void> {
  const { outcome, course, error, isVerdict } = mishap;
  course.log = error instanceof Unwell && error.log.length > 0
    ? error.log
    : await orWarn(context, "The log was not read", () => logOfFailing(context, expectationOf(record))) ?? [];
  for (const line of course.log) context.reporter.info(line);
  const lastWords = course.log.length > 0 ? `. Last in the log: ${course.log.slice(-3).join(" / ")}` : "";
  const hint = record.byCommand || !isVerdict ? "Mend that, then update again." : NOT_AGAIN;
  outcome.fail(new Failure(`The update failed: ${messageOf(error)}${lastWords}`, hint));
  if (isVerdict) await orWarn(context, "They may be tried again", () => noteFailedImages(record.unit, record.images));
  const downBefore = outcome.result.downtime_seconds;
  outcome.result.downtime_seconds = 0;
  await revertUpdate(context, journal, record, outcome).finally(() => outcome.result.downtime_seconds += downBefore);
  course.state = "rolled_back";
  outcome.warn(`It is back as it was at ${record.backup_id}`, keptHint(record));
}
