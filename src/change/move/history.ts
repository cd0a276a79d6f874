// Makes a moved unit's points the new host's. Only Kopia's records are rewritten: no data is read.
import { leftoversOf, readOpenRuns } from "../../backup/leftovers.ts";
import type { RepositoryContext } from "../../context.ts";
import { explain, Failure } from "../../errors.ts";
import { type Departure, moves } from "../../journal/moves.ts";
import {
  changePins,
  copyHistory,
  deleteSnapshots,
  listSnapshots,
  type Snapshot,
  sourceOf,
} from "../../kopia/snapshots.ts";
import { OPERATIONS } from "../../monitoring/history/run.ts";
import { forgetUnit } from "../../monitoring/history/store.ts";
import { writeMetrics } from "../../monitoring/metrics.ts";
import { pointsOf } from "../../points/catalog.ts";
import { kopiaSource, MOVED_RECIPE } from "../../points/layout.ts";
import { LEGACY_FORMAT } from "../../points/legacy/points.ts";
import { librarySnapshotsOf } from "../../points/libraries.ts";
import { Lineage } from "../../points/lineage.ts";
import { MOVE_PIN } from "../../points/pins.ts";
import { type RestorePoint, snapshotsOf } from "../../points/restore-point.ts";
import { ownViewpoint } from "../../storage/this-machine.ts";

/** Deletes what the rounds of a move have stored. Returns the snapshots that are left. */
export async function dropRounds({ repository, signal }: RepositoryContext, unit: string): Promise<Snapshot[]> {
  const all = await listSnapshots(repository.kopia, signal);
  const own = all.filter(({ source, tags }) =>
    source.host === repository.host && source.userName === repository.user && tags.unit === unit
  );
  const garbage = leftoversOf(await readOpenRuns(repository), own);
  await deleteSnapshots(repository.kopia, garbage.map(({ id }) => id), signal);
  return all.filter((snapshot) => !garbage.includes(snapshot));
}

/** Settles a departure whose unit runs over there. It can be repeated at any point. */
export async function handOverHistory(context: RepositoryContext, departure: Departure): Promise<void> {
  const { unit, peer } = departure;
  try {
    for (const operation of OPERATIONS) await forgetUnit(context, operation, unit);
    await writeMetrics(context);
    await transferPoints(context, departure);
  } catch (cause) {
    const { message, hint } = explain(cause);
    const text = `It runs on ${peer.host}, but its history has not followed: ${message}`;
    throw new Failure(text, `${hint} Then run "kopi-docka resume".`, { cause });
  }
  await moves.enter(departure, "settled");
}

async function transferPoints(context: RepositoryContext, { unit, peer, backup_id }: Departure): Promise<void> {
  const { repository, reporter, signal } = context;
  const { kopia } = repository;
  const hostPoints = pointsOf(await dropRounds(context, unit)).filter(({ host }) => host === repository.host);
  const isOfUnit = (point: RestorePoint): boolean => point.unit === unit && point.format !== LEGACY_FORMAT;
  const points = hostPoints.filter(isOfUnit);
  const lineage = new Lineage(hostPoints, await ownViewpoint());
  if (!points.every((point) => lineage.includes(point))) {
    const text = `Its points stay with this host, because another machine saves a ${unit} as ${repository.host} too`;
    return reporter.warning(text, `On ${peer.host}, restore them with --host ${repository.host}.`);
  }
  const there = { ...repository, user: peer.user, host: peer.host };
  const needed = points.flatMap((point) => [...point.parts, ...point.imageParts, ...librarySnapshotsOf(point)]);
  // Recipes last, because they make the points.
  const destinations = new Map([
    ...needed.map((each) => [sourceOf(each), `${peer.user}@${peer.host}:${each.source.path}`] as const),
    ...points.map(({ recipe }) => [sourceOf(recipe), kopiaSource(there, unit, MOVED_RECIPE)] as const),
  ]);
  for (const [from, to] of destinations) await copyHistory(kopia, from, to, signal);

  const snapshots = await listSnapshots(kopia, signal);
  const arrived = pointsOf(snapshots).filter((point) => point.host === peer.host && isOfUnit(point));
  const partsThere = new Set(arrived.flatMap(snapshotsOf).map(({ tags }) => tags.part));
  if (!points.flatMap(snapshotsOf).every(({ tags }) => partsThere.has(tags.part))) {
    throw new Failure("Kopia has not copied all of its points", `Run "kopi-docka verify".`);
  }
  const originals = snapshots.filter(({ source, tags }) =>
    source.host === repository.host && partsThere.has(tags.part)
  );
  const recipesFirst = originals.toSorted((a, b) =>
    Number(b.tags.type === "recipe") - Number(a.tags.type === "recipe")
  );
  await deleteSnapshots(kopia, recipesFirst.map(({ id }) => id), signal);
  // The data that stays here is that of the last point. For as long as that exists, a move back fetches only changes.
  const [last, earlier] = [true, false].map((isLast) =>
    arrived.filter(({ backupId }) => (backupId === backup_id) === isLast).flatMap(snapshotsOf)
  );
  await changePins(kopia, last ?? [], { add: [MOVE_PIN] }, signal);
  await changePins(kopia, earlier ?? [], { remove: [MOVE_PIN] }, signal);
}
