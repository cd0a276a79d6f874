// Deletes the points that a prune plan lets go, and the parts that earlier runs left without a recipe.
import { join } from "node:path";
import { z } from "zod";
import type { RepositoryContext } from "../context.ts";
import { readJson, removeTree, writeJson } from "../host/files.ts";
import { partsHeldForUndo } from "../journal/replaced/records.ts";
import type { Repository } from "../kopia/repository.ts";
import { deleteSnapshots, type Snapshot } from "../kopia/snapshots.ts";
import { pointsOf } from "../points/catalog.ts";
import { librarySnapshotsOf } from "../points/libraries.ts";
import { type RestorePoint, snapshotsOf } from "../points/restore-point.ts";
import { count } from "../quantities.ts";
import { thisMachine } from "../storage/this-machine.ts";
import type { LabelledHost } from "../units/labels-survey.ts";
import type { UnitResult } from "../units/result.ts";
import { holdReserve } from "./disk-reserve.ts";
import { expiredPoints, planPrune, type PrunePlan, type PruneRequest } from "./prune-plan.ts";
import { retentionPolicy } from "./retention-policy.ts";
import { transitPath } from "./transit.ts";

/** The plan for this machine, now. `points` may include some that are yet to be transferred into the repository. */
export async function currentPrunePlan(
  repository: Repository,
  snapshots: Snapshot[],
  request: PruneRequest,
  points: RestorePoint[] = pointsOf(snapshots),
): Promise<PrunePlan> {
  const moment = { now: new Date(), timeZone: Temporal.Now.timeZoneId() };
  return planPrune(
    repository,
    { points, snapshots },
    { ...request, heldForUndo: await partsHeldForUndo() },
    await thisMachine(),
    moment,
  );
}

export function rivalWarning({ host }: Repository): [text: string, hint: string] {
  return [
    `Another live machine backs up to this repository as "${host}"; neither prunes the other's points`,
    "Each restores its own points, but a new server could mix them up. Give one of them another hostname.",
  ];
}

/** Deletes what the plan lets go, recipes first, and the parts that an interrupted prune or transfer left behind. */
export async function executePrune(
  { repository, reporter, signal }: RepositoryContext,
  snapshots: Snapshot[],
  plan: PrunePlan,
  remove = (ids: string[]): Promise<void> => deleteSnapshots(repository.kopia, ids, signal),
): Promise<void> {
  const expired = expiredPoints(plan);
  const parts = [...expired.flatMap((point) => point.parts), ...plan.libraries];
  const loose = new Set([...await readLooseParts(repository), ...expired.flatMap(snapshotsOf).map(keyOf)]);
  const staying = plan.verdicts.filter(({ reasons }) => reasons.length > 0);
  const needed = new Set(
    staying.flatMap(({ point }) => [...snapshotsOf(point), ...librarySnapshotsOf(point)].map(keyOf)),
  );
  const transit = await transitPath();
  // The plan knows only this host's points, and the host may have been renamed since it noted a part.
  const isOrphan = (each: Snapshot): boolean =>
    each.source.host === repository.host && loose.has(keyOf(each)) && !needed.has(keyOf(each));
  const orphans = snapshots.filter((each) => isOrphan(each) || each.source.path === transit);
  await noteLooseParts(repository, parts);
  const doomed = [...expired.map(({ recipe }) => recipe), ...parts, ...orphans, ...plan.images];
  await remove([...new Set(doomed.map(({ id }) => id))]);
  await removeTree(loosePartsFile(repository));
  if (expired.length > 0) {
    reporter.info(`Pruned ${count(expired.length, "restore point")} from ${repository.description}`);
  }
}

/**
 * Applies retention to the units that were just backed up well, in the call that cleans up after the backup. Unless the
 * backup `isAlone`, a transfer may be under way.
 */
export async function pruneAfterBackup(
  context: RepositoryContext,
  backup: { snapshots: Snapshot[]; sweep(ids: string[]): Promise<void> },
  results: UnitResult[],
  host: LabelledHost,
  isAlone: boolean,
): Promise<void> {
  const { repository, config, reporter } = context;
  const units = results.filter(({ success }) => success).map(({ unit }) => unit);
  const plan = await currentPrunePlan(repository, backup.snapshots, { ...retentionPolicy(config, { host }), units });
  if (plan.rivals.length > 0) {
    const [text, hint] = rivalWarning(repository);
    reporter.warning(text, hint);
    results[0]?.warnings.push(text);
  }
  const transit = await transitPath();
  const unused = backup.snapshots.filter(({ source }) => isAlone || source.path !== transit);
  await executePrune(context, unused, plan, backup.sweep);
  await holdReserve(context);
}

/** Records parts that are about to be without their recipe. Only such parts are ever deleted for lacking one. */
export async function noteLooseParts(repository: Repository, parts: Snapshot[]): Promise<void> {
  if (parts.length === 0) return;
  await writeJson(loosePartsFile(repository), [...new Set([...await readLooseParts(repository), ...parts.map(keyOf)])]);
}

async function readLooseParts(repository: Repository): Promise<string[]> {
  return await readJson(loosePartsFile(repository), z.array(z.string())) ?? [];
}

function loosePartsFile({ stateDirectory }: Repository): string {
  return join(stateDirectory, "loose-parts.json");
}

function keyOf({ tags, id }: Snapshot): string {
  return tags.part ?? id;
}
