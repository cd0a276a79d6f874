// Ties a restore or an undo to the plan that somebody was shown. The check is made under the lock, before any change.
import { nameOf } from "../../docker/containers.ts";
import { Failure } from "../../errors.ts";
import { shortHash } from "../../host/state.ts";
import type { Replaced } from "../../journal/state.ts";
import type { ExplainedPlan } from "../../restore/plan/explanation.ts";

export class PlanChanged extends Failure {
  constructor() {
    super("The plan is no longer the one that was shown", "Nothing was changed. Read the plan again, with --dry-run.");
  }
}

/**
 * `STEPS.LOSSES`. The first covers what is replaced, created and stopped; the second, how many files would be lost and
 * those that the plan names. Sizes are in neither, because a running unit's log and database grow all the time.
 */
export function restoreFingerprint(plans: ExplainedPlan[]): string {
  const losses = plans.flatMap(({ sources }) => sources).map(({ losses }) =>
    losses && [losses.removed, losses.changed, losses.brought_back].map(({ files, names }) => [files, names])
  );
  return [plans.map(stepsOf), losses].map((part) => shortHash(JSON.stringify(part))).join(".");
}

export function undoFingerprint(records: Replaced[]): string {
  return shortHash(JSON.stringify(records.map(({ id }) => id)));
}

/** Given only its first part, a fingerprint accepts whatever the unit has written since. */
export function requireShownPlan(shown: string | undefined, now: string): void {
  if (shown !== undefined && shown !== now && !now.startsWith(`${shown}.`)) throw new PlanChanged();
}

function stepsOf(plan: ExplainedPlan): unknown {
  const { recipe, containers } = plan;
  return [
    [recipe.host, recipe.unit, recipe.backup_id, recipe.stays, plan.options.start, plan.keepDays],
    plan.sources.map(({ source, path, occupied, overwrites, role, otherUsers }) => [
      [source.kind, source.name, source.parts?.nodes.map((node) => node.path)],
      [path, occupied, overwrites, role, otherUsers.toSorted()],
    ]),
    plan.files.map(({ path, occupied }) => [path, occupied]),
    [...plan.rest?.files ?? [], ...plan.rest?.links ?? []].map(({ path }) => path),
    [...plan.volumes, ...plan.networks].map(({ Name }) => Name),
    plan.images.steps.map(({ record, action }) => [record.id, action]),
    containers.steps.map(({ saved, action }) => [nameOf(saved), action]),
    containers.present.map(({ Id }) => Id).sort(),
    plan.obstacles.length,
  ];
}
