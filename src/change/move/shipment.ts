// Restores what the sending host has just saved: a round, or the last point.
import type { FullContext } from "../../context.ts";
import { Failure } from "../../errors.ts";
import { Journal } from "../../journal/journal.ts";
import { scratchDirectory } from "../../journal/scratch.ts";
import type { Repository } from "../../kopia/repository.ts";
import { listSnapshots, type Snapshot } from "../../kopia/snapshots.ts";
import { pointsOf } from "../../points/catalog.ts";
import { ROUND_TYPE } from "../../points/layout.ts";
import { dataPartsOf } from "../../points/libraries.ts";
import { moveNetworks, movePath, moveRecipe } from "../../points/path-map.ts";
import { loadRecipe } from "../../points/recipe.ts";
import type { RestorePoint } from "../../points/restore-point.ts";
import { chooseAllData } from "../../restore/choice/choose-data.ts";
import { dataAlone } from "../../restore/choice/narrowing.ts";
import { readTopsAhead } from "../../restore/difference/plan.ts";
import { readDirectoriesAhead } from "../../restore/difference/saved-tree.ts";
import { planRestore, type RestoreOptions } from "../../restore/plan/plan.ts";
import { restoreUnit } from "../../restore/unit.ts";
import { isSmall } from "../../tree/listing.ts";
import { UnitOutcome } from "../../units/outcome.ts";
import type { RequestOf } from "./protocol.ts";

export type Shipment = RequestOf<"fetch">;

/** What one link's session has learnt: the repository's snapshots, and each unit's last round. */
const listed = new WeakMap<Repository, Snapshot[]>();
const received = new WeakMap<Repository, Map<string, RestorePoint>>();

export async function restoreShipment(
  context: FullContext,
  journal: Journal,
  { unit, from, backup_id, snapshots, take, leave, map, mapCard, ignoreDisk }: Shipment,
  wanted: Pick<RestoreOptions, "start" | "replaced">,
): Promise<void> {
  const { repository, reporter, signal } = context;
  const knownPoints = pointsOf(
    (await snapshotsWith(context, snapshots)).map((snapshot) =>
      snapshot.tags.type === ROUND_TYPE ? { ...snapshot, tags: { ...snapshot.tags, type: "recipe" } } : snapshot
    ),
  );
  const ofUnit = knownPoints.filter((each) => each.host === from && each.unit === unit);
  const point = ofUnit.find(({ backupId }) => backupId === backup_id);
  if (!point) throw new Failure(`Its repository lacks ${backup_id}`, "Both hosts must use the very same repository.");
  await using scratch = await scratchDirectory();
  const last = received.get(repository)?.get(unit);
  const [opened] = await Promise.all([
    loadRecipe(repository, point, scratch.path, signal),
    last ? readDirectoriesAhead(context, topsOf([last, point])) : readTopsAhead(context, [point], knownPoints),
  ]);
  const names = [...opened.sources, ...opened.lostLibraries ?? []].map(({ name }) => name);
  if (names.some((name) => !take.includes(name) && !leave.includes(name))) {
    throw new Failure("The unit's mounts have changed during the move", "Move it again.");
  }
  const here = (some: string[]): string[] =>
    some.filter((name) => names.includes(name)).map((name) => movePath(map, name));
  const whole = { ...moveNetworks(moveRecipe(opened, map), mapCard), ignoredDisks: ignoreDisk };
  const [recipe = whole] = await chooseAllData(context, [whole], { alsoSource: here(take), skipSource: here(leave) });
  const options = { ...wanted, knownPoints, stopOthers: true };
  // Also in a round: what stands against its containers must show while the unit still runs over there.
  const complete = await planRestore(context, recipe, { ...options, start: true });
  if (complete.obstacles.length > 0) throw new AggregateError(complete.obstacles);
  const { images, networks, volumes } = recipe;
  const plan = wanted.start
    ? complete
    : await planRestore(context, { ...dataAlone(recipe), images, networks, volumes }, options);
  const outcome = new UnitOutcome(unit, reporter);
  // That a round is live goes without saying.
  await restoreUnit(context, journal, wanted.start ? plan : { ...plan, notes: [] }, outcome);
  if (outcome.failed) throw new Failure(outcome.result.errors.join("; "), "Mend that, then move the unit again.");
  received.getOrInsert(repository, new Map()).set(unit, point);
}

/** Lists the repository at the first shipment. Both hosts hold their locks, so only the sender's snapshots are new. */
async function snapshotsWith({ repository, signal }: FullContext, added: Snapshot[] | undefined): Promise<Snapshot[]> {
  const known = listed.get(repository);
  const snapshots = known && added ? [...known, ...added] : await listSnapshots(repository.kopia, signal);
  const distinct = [...new Map(snapshots.map((snapshot) => [snapshot.id, snapshot])).values()];
  listed.set(repository, distinct);
  return distinct;
}

/** The top directories that a comparison of these points begins with. */
function topsOf(points: RestorePoint[]): string[] {
  const roots = points.flatMap(dataPartsOf).flatMap(({ rootEntry }) => rootEntry ?? []);
  return roots.filter(({ type, summ }) => type === "d" && summ && !isSmall(summ)).map(({ obj }) => obj);
}
