import type { RepositoryContext } from "../../context.ts";
import { Failure } from "../../errors.ts";
import { disk } from "../../host/disk.ts";
import { roomAfterGivingWay } from "../../journal/kept-copies.ts";
import type { SavedSource } from "../../points/restore-point.ts";
import { formatBytes, sum } from "../../quantities.ts";
import { nearestExisting } from "../../storage/local-directory.ts";
import { scoped } from "../../tree/exclusion.ts";
import { listTree, pathsIn } from "../../tree/listing.ts";
import { bytesToWrite } from "../difference/plan.ts";
import { findStubs } from "../fetch/link-stubs.ts";
import { findLoans } from "../fetch/shared-inodes.ts";
import { scopeOf, type SourceTarget } from "./targets.ts";

/** What an entry wastes of its last block, on average. */
const BYTES_PER_ENTRY = 2048;

type Located = SourceTarget & { path: string };

export interface Room {
  /** One for each disk that cannot hold its sources. */
  obstacles: Failure[];
  /** The sources whose present data has to go first. */
  overwritten: SavedSource[];
  /** What each disk has to take. Kept copies give way to that. */
  needs: { place: string; bytes: number }[];
}

/** Sources go beside what they replace. With `inPlace`, as few as make them all fit go instead of it. */
export async function planRoom(context: RepositoryContext, targets: Located[], inPlace: boolean): Promise<Room> {
  const placed = await Array.fromAsync(targets, async (target) => {
    const place = await nearestExisting(target.path);
    return { target, place, device: (await disk.stat(place)).dev };
  });
  const plan: Room = { obstacles: [], overwritten: [], needs: [] };
  for (const group of Map.groupBy(placed, ({ device }) => device).values()) {
    const place = group[0]?.place ?? "/";
    const room = await roomAfterGivingWay(place);
    const whole = group.map(({ target }) => target).filter(({ difference }) => !difference).map(({ source }) => source);
    const fetched = whole.flatMap((source) => [source, ...source.underlays?.map((each) => each.source) ?? []]);
    let needed = sum(fetched.map(bytesOf)) + sum(group.map(({ target }) => bytesOfDifference(target)));
    // Finding the hard links takes calls to Kopia, which a disk with room to spare does not need.
    for (const source of needed > room ? fetched.filter(({ parts }) => !parts) : []) {
      needed -= Math.min(bytesOf(source), sum((await findStubs(context, source)).map(({ size }) => size)));
    }
    if (needed > room) needed -= sum([...(await findLoans(whole)).values()].flat().map(({ size }) => size));
    const occupied = group.map(({ target }) => target).filter(({ occupied }) => occupied);
    const largestFirst = inPlace && needed > room
      ? (await Array.fromAsync(
        occupied,
        async (target) => ({ ...target, freed: await bytesFreedBy(target) - await bytesAddedInPlace(context, target) }),
      ))
        .sort((a, b) => b.freed - a.freed)
      : [];
    for (const { source, freed } of largestFirst) {
      if (needed <= room || freed <= 0) break;
      plan.overwritten.push(source);
      needed -= freed;
    }
    plan.needs.push({ place, bytes: needed });
    if (needed <= room) continue;
    const hint = !inPlace && occupied.length > 0
      ? "Free some room, or pass --in-place to delete the present data first, with no undo."
      : "Free some room on that disk.";
    const message = `The disk of ${place} has room for ${formatBytes(room)}, and the restore needs ${
      formatBytes(needed)
    }`;
    plan.obstacles.push(new Failure(message, hint));
  }
  return plan;
}

function bytesOf({ allocated_bytes, size_bytes, totals, parts }: SavedSource): number {
  if (parts) return size_bytes;
  return (allocated_bytes ?? size_bytes) + ((totals?.files ?? 0) + (totals?.dirs ?? 0)) * BYTES_PER_ENTRY;
}

function bytesOfDifference({ difference: planned }: SourceTarget): number {
  if (!planned) return 0;
  const { entries, directories } = planned.difference;
  return bytesToWrite(planned.difference) + (entries.length + directories.length) * BYTES_PER_ENTRY;
}

/** In place, all of a source is fetched, also one whose difference was counted. */
async function bytesAddedInPlace(context: RepositoryContext, target: SourceTarget): Promise<number> {
  if (!target.difference) return 0;
  const linked = sum((await findStubs(context, target.source)).map(({ size }) => size));
  return bytesOf(target.source) - linked - bytesOfDifference(target);
}

/** A file's blocks come free only with its last name. */
async function bytesFreedBy(target: Located): Promise<number> {
  const { root, scope } = scoped(target.path, target.source.shape, scopeOf(target));
  const namesSeen = new Map<bigint, number>();
  let freed = 0;
  for (const directory of (await listTree(root, scope)).directories.values()) {
    for (const [, { type, inode, links, allocated }] of pathsIn(directory)) {
      if (type !== "file") continue;
      if (links > 1) namesSeen.set(inode, (namesSeen.get(inode) ?? 0) + 1);
      if (links <= 1 || namesSeen.get(inode) === links) freed += allocated;
    }
  }
  return freed;
}
