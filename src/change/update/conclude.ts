// Judges an update that has been applied, and keeps it or takes it back. `resume` ends one through the same steps.
import type { EngineContext, FullContext } from "../../context.ts";
import { listContainers, nameOf, removeContainer } from "../../docker/containers.ts";
import { runCheck } from "../../drill/check.ts";
import { explain, Failure, messageOf } from "../../errors.ts";
import { isStale } from "../../journal/changes.ts";
import type { Journal } from "../../journal/journal.ts";
import { beginJournal } from "../../journal/resume.ts";
import { scratchDirectory } from "../../journal/scratch.ts";
import { listPoints } from "../../points/catalog.ts";
import { loadRecipe } from "../../points/recipe.ts";
import { chooseAllData } from "../../restore/choice/choose-data.ts";
import { fillSecrets } from "../../restore/choice/secrets.ts";
import { planRestore } from "../../restore/plan/plan.ts";
import { restoreUnit } from "../../restore/unit.ts";
import { openRepository } from "../../storage/open-repository.ts";
import { UnitOutcome } from "../../units/outcome.ts";
import { bringBack, presentContainers } from "../members.ts";
import { type Expectation, Unwell, watchUnit } from "../watch.ts";
import { letGo, pinPoint, pointBefore, releaseOldImages } from "./holds.ts";
import { pointTagsBack } from "./images.ts";
import { checkAfterUpdate } from "./plan.ts";
import { noteFailedImages, type UpdateRecord, updates } from "./record.ts";

/** How long `resume` watches, which must not keep the run that waits behind it for long. */
const RESUMED_WATCH_SECONDS = 5;

export function expectationOf(record: UpdateRecord): Expectation {
  const { unit, members, unwell, byCommand, applied = record.time, startSeconds } = record;
  return { unit, running: members.map(({ name }) => name), unwell, mayGo: byCommand, since: applied, startSeconds };
}

/** Throws `Unwell` unless the unit stays well for `seconds`, and then passes its check. */
export async function judgeUpdate(context: EngineContext, record: UpdateRecord, seconds: number): Promise<void> {
  await watchUnit(context, expectationOf(record), seconds);
  const running = (await presentContainers(context.docker, record.unit)).filter(({ State }) => State.Running);
  const actors = running.map((original) => ({ original, member: { id: original.Id } }));
  await runCheck(context, actors, checkAfterUpdate(context.config, record.unit)).catch((error: unknown) => {
    context.signal.throwIfAborted();
    throw new Unwell(messageOf(error));
  });
}

/** Brings back the images, project files and data of the point. Throws if the data is not back. */
export async function revertUpdate(
  context: FullContext,
  journal: Journal,
  record: UpdateRecord,
  outcome: UnitOutcome,
): Promise<void> {
  const { docker, repository, reporter, signal } = context;
  if (record.phase !== "reverting") await updates.enter(record, "reverting");
  reporter.info(`Going back to ${record.backup_id}`);
  try {
    const knownPoints = await listPoints(repository, signal);
    await using scratch = await scratchDirectory();
    const point = pointBefore(record, repository.host, knownPoints);
    const opened = await loadRecipe(repository, point, scratch.path, signal);
    const whole = await fillSecrets(opened, {}, await listContainers(docker));
    await removeHalfMade(context, record, whole.containers.map(nameOf));
    await pointTagsBack(docker, record.images);
    for (const recipe of await chooseAllData(context, [whole], {})) {
      const plan = await planRestore(context, recipe, { start: true, stopOthers: true, knownPoints });
      await restoreUnit(context, journal, plan, outcome);
    }
  } catch (cause) {
    await updates.enter(record, "reverting", { gaveUp: true });
    const { message, hint } = explain(cause);
    throw new Failure(`Going back has failed: ${message}`, `${hint} Then "kopi-docka resume" goes back.`, { cause });
  }
  // From here on, a second try would take away what is written now.
  await updates.enter(record, "done");
  await forgetUpdate(context, record);
}

export function keptHint({ unit }: UpdateRecord): string {
  return `What was written since is kept: "kopi-docka restore --undo --unit ${unit}" brings that back.`;
}

/** After the unit is back on its point. */
export async function forgetUpdate(context: FullContext, record: UpdateRecord): Promise<void> {
  await pointTagsBack(context.docker, record.images);
  await letGo(context, record);
}

/** An update that has applied nothing. Returns the names of the containers that were down. */
export async function abandonUpdate({ docker }: EngineContext, record: UpdateRecord): Promise<string[]> {
  const started = await bringBack(docker, record);
  await releaseOldImages(docker, record);
  await updates.remove(record);
  return started;
}

/** Returns the names of the containers that it started. */
export async function resumeUpdate(engine: EngineContext, record: UpdateRecord): Promise<string[]> {
  const { docker, reporter } = engine;
  reporter.info("Ending an interrupted update");
  if (record.phase === "saving") return await abandonUpdate(engine, record);
  const isLeftAlone = isStale(record) &&
    (await presentContainers(docker, record.unit)).some(({ State }) => State.Running);
  const trouble = isLeftAlone ? undefined : await troubleWith(engine, record);
  const context = { ...engine, repository: await openRepository(engine) };
  if (trouble === undefined) {
    await pinPoint(context, record);
    await updates.enter(record, "done");
    if (isLeftAlone || record.gaveUp) {
      const hint = `To go back to before it, run "kopi-docka update --undo --unit ${record.unit}".`;
      reporter.warning("Its update never ended, but the unit has run since, so it stays as it is", hint);
    }
    return [];
  }
  reporter.warning(`The update is taken back: ${trouble}`, keptHint(record));
  await using guard = await beginJournal(context);
  const outcome = new UnitOutcome(record.unit, reporter);
  await revertUpdate(context, guard.journal, record, outcome);
  if (outcome.failed) throw new Failure(outcome.result.errors.join("; "), "The data is as before the update.");
  return record.members.map(({ name }) => name);
}

async function troubleWith(context: EngineContext, record: UpdateRecord): Promise<string | undefined> {
  if (record.gaveUp) return await verdictOn(context, record);
  if (record.phase !== "watching") return record.phase === "applying" ? "it was applied only in part" : "it had failed";
  // A power cut has stopped those that have no restart policy, and that is no fault of the images.
  const present = await presentContainers(context.docker, record.unit);
  const idOf = (id: string): string => {
    const name = record.members.find((member) => member.id === id)?.name;
    return present.find((each) => nameOf(each) === name)?.Id ?? id;
  };
  const members = record.members.map((member) => (
    { ...member, id: idOf(member.id), after: member.after.map((edge) => ({ ...edge, id: idOf(edge.id) })) }
  ));
  try {
    await bringBack(context.docker, { ...record, members });
  } catch (error) {
    return messageOf(error);
  }
  return await verdictOn(context, record);
}

async function verdictOn(context: EngineContext, record: UpdateRecord): Promise<string | undefined> {
  return await judgeUpdate(context, record, Math.min(record.watchSeconds, RESUMED_WATCH_SECONDS))
    .then(() => undefined, async (error: unknown) => {
      if (!(error instanceof Unwell)) throw error;
      await noteFailedImages(record.unit, record.images);
      return error.message;
    });
}

/** Compose makes a container under a passing name first. One that is left would pass for a second of its service. */
async function removeHalfMade({ docker }: EngineContext, { unit }: UpdateRecord, saved: string[]): Promise<void> {
  for (const container of await presentContainers(docker, unit)) {
    const name = nameOf(container);
    const isPassing = /^[0-9a-f]{12}_/.test(name) && !saved.includes(name);
    if (isPassing && container.State.Status === "created") await removeContainer(docker, container.Id);
  }
}
