// Makes a unit's containers anew from their new images.
import type { EngineContext } from "../../context.ts";
import { Failure } from "../../errors.ts";
import { SILENT } from "../../events.ts";
import type { Journal } from "../../journal/journal.ts";
import { examineContainers } from "../../restore/plan/startability.ts";
import { replaceUnit } from "../../restore/replace/replace-unit.ts";
import { UnitOutcome } from "../../units/outcome.ts";
import { surveyHost } from "../../units/survey.ts";
import { runCommand } from "./command.ts";
import { pointTags } from "./images.ts";
import type { UpdatePlan } from "./plan.ts";
import { onNewImages } from "./rebase.ts";
import { isNew } from "./record.ts";

export async function applyUpdate(
  context: EngineContext,
  journal: Journal,
  plan: UpdatePlan,
  outcome: UnitOutcome,
): Promise<void> {
  await pointTags(context.docker, plan.images, ({ to }) => to);
  // A name that was turned back, so that Compose keeps a container as it is, may be another unit's too.
  const kept = plan.images.filter((use) =>
    !plan.images.some((each) => each.reference === use.reference && isNew(each))
  );
  await using _names = {
    [Symbol.asyncDispose]: () => pointTags(context.docker, kept, ({ tagged, to }) => tagged ?? to),
  };
  if (plan.commands.length === 0) await renewContainer(context, journal, plan, outcome);
  for (const command of plan.commands) await runCommand(context, command);
}

/** As a restore replaces a container, with no data to swap. */
async function renewContainer(
  context: EngineContext,
  journal: Journal,
  { unit, images, facts }: UpdatePlan,
  outcome: UnitOutcome,
): Promise<void> {
  const { docker } = context;
  const request = {
    unit: unit.name,
    containers: await onNewImages(docker, unit.containers, images),
    savedAt: new Date(),
    sources: [],
    images: new Map<string, string>(),
    mayStop: () => false,
  };
  const containers = await examineContainers(docker, request, await surveyHost(docker), true);
  if (containers.obstacles.length > 0) throw new AggregateError(containers.obstacles);
  // Its failures are told with the rollback that they cause.
  const replacement = new UnitOutcome(unit.name, SILENT);
  await replaceUnit(context, journal, replacement, {
    unit: unit.name,
    containers,
    images: request.images,
    outside: [],
    settings: { stop_timeout: facts.stopSeconds, start_timeout: facts.startSeconds },
    start: true,
    remove: [],
    hadData: false,
    replaced: () => undefined,
    planSwaps: () => Promise.resolve([]),
  });
  for (const warning of replacement.result.warnings) outcome.warn(warning);
  if (replacement.failed) throw new Failure(replacement.result.errors.join("; "), "Its log is above.");
}
