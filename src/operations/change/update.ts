// Updates units, from the lock to the notification.
import { expireUpdates } from "../../change/update/holds.ts";
import { hasWork, planUpdate, type UpdateOptions, type UpdatePlan } from "../../change/update/plan.ts";
import { isNew, isUnderWay, updates } from "../../change/update/record.ts";
import { type UpdateCourse, updateUnit } from "../../change/update/run.ts";
import { dueUpdates } from "../../change/update/schedule.ts";
import type { EngineContext } from "../../context.ts";
import { Failure, UsageError } from "../../errors.ts";
import type { Journal } from "../../journal/journal.ts";
import { beginJournal } from "../../journal/resume.ts";
import { orWarn } from "../../monitoring/announce.ts";
import { surveyLabels } from "../../units/labels-survey.ts";
import { UnitOutcome } from "../../units/outcome.ts";
import { type UnitResult, unitResultSchema } from "../../units/result.ts";
import { settingsOf } from "../../units/settings.ts";
import { surveyHost } from "../../units/survey.ts";
import { groupUnits, selectUnits } from "../../units/unit.ts";
import type { Invocation, Listener } from "../invocation.ts";
import { recordedRun } from "../recorded-run.ts";

export interface UpdateRequest extends UpdateOptions {
  units: string[];
  all?: boolean;
  /** Only the units whose `update.schedule` is due. */
  due?: boolean;
  yes?: boolean;
  /** Agrees to apply Compose files that say something else than what runs. */
  applyFiles?: boolean;
  wait?: boolean;
}

export interface UpdateRow extends UnitResult, UpdateCourse {
  /** The new ones, by id. In a dry run, `to` may be the registry's digest. */
  images: { reference: string; from: string; to: string }[];
  held_back: string[];
  /** What the plan says about going back. */
  notes: string[];
}

export interface Updates {
  success: boolean;
  units: UpdateRow[];
}

/** The units whose scheduled update is due. It needs neither the lock nor the engine. */
export async function unitsDueForUpdate(invocation: Invocation): Promise<string[]> {
  invocation.requireRoot();
  return await dueUpdates((await invocation.context()).config, false);
}

export async function update(
  invocation: Invocation,
  request: UpdateRequest,
  listener: Listener<Updates, UpdatePlan> = {},
): Promise<Updates> {
  const { units, all, due, command, yes, dryRun } = request;
  if (units.length === 0 && !all && !due) throw new UsageError("Nothing says what to update", "Pass --unit or --all.");
  if (command.length > 0 && units.length !== 1) {
    throw new UsageError("A command changes one unit", "Pass --unit once.");
  }
  invocation.requireRoot();
  if (!yes && !dryRun) invocation.ask.require("An update", "--yes");
  const updateAll = async (context: EngineContext, journal: Journal | undefined, results: UnitResult[] = []) => {
    const rows: UpdateRow[] = [];
    for (const name of await chooseUnits(context, request)) {
      if (context.signal.aborted || journal?.state.restore) break;
      const row = await updateOne(invocation, context, journal, name, request, listener);
      rows.push(row);
      results.push(unitResultSchema.parse(row));
    }
    const report = { success: !context.signal.aborted && rows.every(({ success }) => success), units: rows };
    listener.onResult?.(report);
    return report;
  };
  if (dryRun) return await updateAll(await invocation.withEngine(), undefined);
  if (due && (await unitsDueForUpdate(invocation)).length === 0) {
    listener.onResult?.({ success: true, units: [] });
    return { success: true, units: [] };
  }
  return await recordedRun(invocation, "update", async (record) => {
    await invocation.lock(request.wait);
    const context = await invocation.withEngine();
    await using guard = await beginJournal(context);
    const report = await updateAll(context, guard.journal, record.units);
    if (!context.signal.aborted) {
      const expire = async (): Promise<void> =>
        await expireUpdates({ ...context, ...await invocation.withRepository() });
      await orWarn(context, "Earlier updates are still held", expire);
    }
    return report;
  });
}

async function chooseUnits({ docker, config }: EngineContext, request: UpdateRequest): Promise<string[]> {
  const units = groupUnits(await surveyLabels(docker));
  if (!request.all && !request.due) return selectUnits(units, request.units).map(({ name }) => name);
  const running = units.filter(({ containers }) => containers.some(({ State }) => State.Running));
  const due = request.due ? await dueUpdates(config, !request.dryRun) : undefined;
  return running.filter((unit) => due?.includes(unit.name) ?? !settingsOf(unit, config).skip).map(({ name }) => name);
}

/** Without a journal it only plans. */
async function updateOne(
  invocation: Invocation,
  outer: EngineContext,
  journal: Journal | undefined,
  name: string,
  request: UpdateRequest,
  listener: Listener<Updates, UpdatePlan>,
): Promise<UpdateRow> {
  const context = { ...outer, reporter: outer.reporter.about({ unit: name }) };
  const outcome = new UnitOutcome(name, context.reporter);
  const course: UpdateCourse = { state: "failed", rehearsal: null, log: [], undo_until: null };
  let plan: UpdatePlan | undefined;
  try {
    plan = await planFor(invocation, context, name, request);
    for (const reference of plan.heldBack) {
      outcome.warn(`The newest ${reference} has failed before, and is not tried again`, "To try it, pass --retry.");
    }
    for (const warning of plan.warnings) outcome.warn(warning);
    listener.onPlan?.(plan);
    if (!hasWork(plan) || !journal) course.state = hasWork(plan) ? "planned" : "current";
    else {
      await invocation.requireConsent(`Update ${name}?`, request.yes, "updated");
      const { repository } = await invocation.withRepository();
      await updateUnit({ ...context, repository }, journal, plan, outcome, course);
    }
  } catch (error) {
    outcome.fail(error);
  }
  const images = plan?.images.filter(isNew).map(({ reference, from, to }) => ({ reference, from, to })) ?? [];
  return { ...outcome.end(), ...course, images, held_back: plan?.heldBack ?? [], notes: plan?.notes ?? [] };
}

async function planFor(
  { ask }: Invocation,
  context: EngineContext,
  name: string,
  request: UpdateRequest,
): Promise<UpdatePlan> {
  if ((await updates.all()).some((record) => record.unit === name && isUnderWay(record))) {
    throw new Failure("Its last update has not ended", `Run "kopi-docka resume".`);
  }
  const inventory = await surveyHost(context.docker);
  const [unit] = selectUnits(groupUnits(inventory), [name]);
  if (!unit?.containers.some(({ State }) => State.Running)) {
    throw new Failure("It is not running, so an update could not be judged", "Start it first.");
  }
  return await planUpdate(context, inventory, unit, request, async (services) => {
    const drift = `The Compose files of ${services.join(", ")} say something else than what runs`;
    const mayAsk = ask.isPresent() && !request.yes && !request.dryRun;
    if (request.applyFiles || mayAsk && await ask.confirm(`${drift}. Apply them with the update?`)) return;
    throw new Failure(drift, "Nothing was stopped. To apply them too, pass --apply-files.");
  });
}
