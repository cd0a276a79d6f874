// Starts the new images on a copy of the unit's data, in a drill's sandbox.
import type { FullContext } from "../../context.ts";
import type { Container } from "../../docker/containers.ts";
import { drillPoint, type DrillReport } from "../../drill/run.ts";
import { Failure } from "../../errors.ts";
import type { Journal } from "../../journal/journal.ts";
import { listPoints } from "../../points/catalog.ts";
import type { Recipe } from "../../points/restore-point.ts";
import { orderMembers } from "../../units/order.ts";
import type { UnitOutcome } from "../../units/outcome.ts";
import { saveUnit } from "../save.ts";
import type { UpdatePlan } from "./plan.ts";
import { onNewImages } from "./rebase.ts";
import { isNew } from "./record.ts";

export interface Rehearsal extends DrillReport {
  /** Why the new images have failed. Empty if they have not. */
  faults: string[];
}

/** Throws if the rehearsal could not take place, which says nothing against the images. */
export async function rehearse(
  context: FullContext,
  journal: Journal,
  { unit, images }: UpdatePlan,
  outcome: UnitOutcome,
): Promise<Rehearsal> {
  const { docker, repository, reporter, signal } = context;
  const saved = await saveUnit(context, journal, unit.name, { settings: { live: false } });
  outcome.result.downtime_seconds += saved.downtime_seconds;
  outcome.result.stored_bytes += saved.stored_bytes;
  await saved.sweep();
  const point = (await listPoints(repository, signal)).find((each) =>
    each.host === repository.host && each.unit === unit.name && each.backupId === saved.backup_id
  );
  if (!point) throw new Failure("The repository does not list the point that was just saved", "Update again.");

  reporter.info("Rehearsing the new images on a copy of the data");
  const fresh = images.filter(isNew);
  const adapt = async (recipe: Recipe): Promise<Recipe> => ({
    ...recipe,
    containers: withJobsToRun(await onNewImages(docker, recipe.containers, images)),
    images: [
      ...recipe.images,
      ...fresh.map(({ to, reference }) => ({
        id: to,
        references: [reference],
        digests: [],
        layers: [],
        stored: false,
      })),
    ],
  });
  const { result, report } = await drillPoint(context, journal, point, { overrides: {}, secrets: {}, adapt });
  signal.throwIfAborted();
  const hasFailed = report.check === "failed" || report.containers.some(({ result }) => result === "failed");
  if (!result.success && !hasFailed) {
    const hint = "The unit runs as before. Mend that, or pass --no-rehearse.";
    throw new Failure(`The rehearsal could not take place: ${result.errors.join("; ")}`, hint);
  }
  for (const { name, result, reason } of report.containers) {
    const isUpdated = fresh.some(({ containers }) => containers.includes(name));
    if (isUpdated && result === "not_drilled") outcome.warn(`${name} was not rehearsed: ${reason}`);
  }
  return { ...report, faults: result.errors };
}

/** A job that others wait for, such as a migration, had ended at the backup, and Compose will run it again. */
function withJobsToRun(containers: Container[]): Container[] {
  const awaited = orderMembers(containers, () => "stop").flatMap(({ after }) => after)
    .filter(({ condition }) => condition === "completed").map(({ id }) => id);
  return containers.map((each) =>
    awaited.includes(each.Id) ? { ...each, State: { ...each.State, Running: true } } : each
  );
}
