// Reads points back from the storage, and marks those that are damaged.
import type { RepositoryContext } from "../context.ts";
import { clearCache, disownContents, findBadContents, verifySnapshots } from "../kopia/integrity.ts";
import { changePins, listSnapshots, type Snapshot } from "../kopia/snapshots.ts";
import { pointsOf } from "../points/catalog.ts";
import { withMissingParts } from "../points/legacy/missing-parts.ts";
import { truncatedTars } from "../points/legacy/tar-check.ts";
import { libraryProblemsOf, librarySnapshotsOf } from "../points/libraries.ts";
import { forgetListings } from "../points/listing-store.ts";
import { DAMAGED_MARK, describePart } from "../points/pins.ts";
import { type RestorePoint, snapshotsOf } from "../points/restore-point.ts";
import { selectPoints } from "../points/selection.ts";
import { ownViewpoint } from "../storage/this-machine.ts";
import { type Damage, locateDamage } from "./damage.ts";
import { storedImages } from "./prune-plan.ts";

export interface VerifyRequest {
  /** None means all. */
  units: string[];
  /** Without it, every point of the units. */
  at?: string;
  readPercent: number;
}

export interface PointFinding {
  point: RestorePoint;
  problems: string[];
  /** Its snapshots and stored images that cannot be read whole. */
  damaged: Snapshot[];
}

export interface Findings {
  /** For the chosen points, and for any other of this host that shares their damage. */
  findings: PointFinding[];
  damage: Damage;
  badContents: string[];
  /** The snapshots of which every byte was read. */
  readWhole: Snapshot[];
  readBytes: number;
}

/**
 * Reads from the storage and changes nothing in it. Once there is damage, it reads everything, to find all of it. From
 * `onListed` on, backups may add, pin and prune points beside it, but no maintenance may run.
 */
export async function examinePoints(
  context: RepositoryContext,
  request: VerifyRequest,
  others?: { letIn(): Promise<void>; keepOut(): Promise<void> },
): Promise<Findings> {
  const { repository, reporter, signal } = context;
  const { kopia, host } = repository;
  await clearCache(kopia, signal);
  let stock = await takeStock(context);
  await others?.letIn();
  const viewpoint = request.at === undefined ? undefined : await ownViewpoint();
  const newest = selectPoints(stock.points, { host, ...request, viewpoint });
  const chosen = request.at === undefined
    ? stock.own.filter(({ unit }) => newest.some((each) => each.unit === unit))
    : newest;

  let read = stock.dataOf(...chosen);
  let percent = read.some(({ pins }) => pins.includes(DAMAGED_MARK)) ? 100 : request.readPercent;
  let verification = await verifySnapshots(kopia, read, percent, signal);
  let badContents: string[] = [];
  let suspects = read;
  if (verification.errors.length > 0) {
    reporter.info("There is damage. Reading all data to find how far it goes");
    if (!repository.viaServer) badContents = await findBadContents(kopia, signal);
    if (percent < 100 || chosen.length < stock.own.length) {
      [read, percent] = [stock.dataOf(...stock.own), 100];
      verification = await verifySnapshots(kopia, read, percent, signal);
    }
    // Points that were made meanwhile may share the bad data. Those that were pruned still explain Kopia's errors.
    await others?.keepOut();
    stock = await takeStock(context);
    const now = stock.dataOf(...stock.own);
    const present = new Set(now.map(identityOf));
    suspects = [...now, ...read.filter((each) => !present.has(identityOf(each)))];
  }
  const damage = await locateDamage(context, suspects, verification.errors, badContents);

  const chosenKeys = new Set(chosen.map(({ recipe }) => identityOf(recipe)));
  const findings: PointFinding[] = [];
  for (const point of stock.own) {
    const damaged = stock.dataOf(point).filter((snapshot) => damage.has(snapshot));
    if (damaged.length === 0 && !chosenKeys.has(identityOf(point.recipe))) continue;
    findings.push(await findingOf(context, point, damaged, stock.images, percent));
  }
  await addMissingParts(context, findings);
  return { findings, damage, badContents, readWhole: percent === 100 ? read : [], readBytes: verification.readBytes };
}

interface Stock {
  points: RestorePoint[];
  /** This host's. */
  own: RestorePoint[];
  images: Snapshot[];
  /** The snapshots that the points need, with their marks. */
  dataOf(...points: RestorePoint[]): Snapshot[];
}

async function takeStock({ repository, signal }: RepositoryContext): Promise<Stock> {
  const snapshots = await listSnapshots(repository.kopia, signal);
  // Marks of earlier damage are set aside: what counts is what can be read now.
  const unmarked = snapshots.map((each) => ({ ...each, pins: each.pins.filter((pin) => pin !== DAMAGED_MARK) }));
  const marked = new Map(snapshots.map((snapshot) => [snapshot.id, snapshot]));
  const points = pointsOf(unmarked);
  const images = storedImages(repository, snapshots);
  const dataOf = (point: RestorePoint): Snapshot[] => [
    ...[...snapshotsOf(point), ...librarySnapshotsOf(point)].map((snapshot) => marked.get(snapshot.id) ?? snapshot),
    ...images.filter(({ tags }) => point.images.includes(tags.image_id ?? "")),
  ];
  const own = points.filter(({ host }) => host === repository.host);
  return { points, own, images, dataOf: (...some) => [...new Set(some.flatMap(dataOf))] };
}

/** Whether `recordDamage` would change anything. */
export function needsRecording({ damage, readWhole }: Findings): boolean {
  return damage.size > 0 || readWhole.some(({ pins }) => pins.includes(DAMAGED_MARK));
}

/**
 * Makes the next backup store the bad data again, marks what is damaged, and unmarks what has healed. The caller holds
 * both locks.
 */
export async function recordDamage(
  { repository, reporter, signal }: RepositoryContext,
  { damage, badContents, readWhole }: Pick<Findings, "damage" | "badContents" | "readWhole">,
): Promise<void> {
  const { kopia } = repository;
  if (damage.size > 0) {
    await forgetListings(repository);
    await disownContents(kopia, badContents, signal);
    await clearCache(kopia, signal);
    if (repository.viaServer) {
      reporter.warning(
        "Through a repository server, Kopia cannot be made to store damaged data again",
        `On the server, find it with "kopia content verify --full" and drop it with "kopia content delete".`,
      );
    }
  }
  // Since the reading, a backup may have pruned some of them, or pinned them and so changed their ids.
  const listed = await listSnapshots(kopia, signal);
  const [bad, read] = [[...damage.keys()], readWhole].map((some) => new Set(some.map(identityOf)));
  const { damaged = [], healed = [] } = Object.groupBy(
    listed,
    (each) => bad?.has(identityOf(each)) ? "damaged" : read?.has(identityOf(each)) ? "healed" : "unread",
  );
  await changePins(kopia, damaged, { add: [DAMAGED_MARK] }, signal);
  await changePins(kopia, healed, { remove: [DAMAGED_MARK] }, signal);
}

/** What a pin does not change. */
function identityOf({ source, startTime, rootEntry }: Snapshot): string {
  return JSON.stringify([source.userName, source.host, source.path, startTime, rootEntry?.obj]);
}

export function brokenIn({ findings }: Findings): PointFinding[] {
  return findings.filter(({ problems }) => problems.length > 0);
}

async function findingOf(
  { repository, signal }: RepositoryContext,
  point: RestorePoint,
  damaged: Snapshot[],
  images: Snapshot[],
  percent: number,
): Promise<PointFinding> {
  const lostImages = point.images.filter((id) => !images.some(({ tags }) => tags.image_id === id));
  const problems = [
    ...point.problems,
    ...libraryProblemsOf(point),
    ...damaged.map((snapshot) => `${describePart(snapshot)} is damaged`),
    ...lostImages.map((id) => `image ${id} is missing`),
    ...percent > 0 && damaged.length === 0 ? await truncatedTars(repository, point, signal) : [],
  ];
  return { point, damaged, problems };
}

/** Adds the parts that each readable point lacks to its problems, and leaves each problem once. */
async function addMissingParts({ repository, signal }: RepositoryContext, findings: PointFinding[]): Promise<void> {
  const readable = findings.filter(({ damaged }) => damaged.length === 0);
  const checked = await withMissingParts(repository, readable.map(({ point }) => point), signal);
  readable.forEach((finding, index) => finding.problems.push(...checked[index]?.problems ?? []));
  for (const finding of findings) finding.problems = [...new Set(finding.problems)];
}
