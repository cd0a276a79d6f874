// Compares a new point with those before it, to find the sources that have vanished or lost their data. Pure.
import { relative, resolve } from "node:path";
import { isWithin } from "../../host/paths.ts";
import { behindKey, branchesKey, type Disks, isSystemPartition, mountPointsOf } from "../../points/disks.ts";
import { asShrunk, isSamePart, lastCopiesIn, type SavedPart, savedPartsOf } from "../../points/last-copies.ts";
import { LEGACY_FORMAT } from "../../points/legacy/points.ts";
import { machineOf } from "../../points/lineage.ts";
import type { RestorePoint } from "../../points/restore-point.ts";

/** A source of the new point. */
export interface PresentSource {
  name: string;
  /** With links resolved, where it has a fixed place. */
  path: string | undefined;
  without: string[];
  /** A library is measured only later. */
  sizeBytes?: number;
}

export interface Present {
  machine: string;
  sources: PresentSource[];
  disks: Disks;
  /** Volumes and host paths that the settings leave out. */
  skipped: string[];
  /** Where a volume or a host path is now, if that is known. */
  pathOf(name: string): string | undefined;
}

export interface Loss extends SavedPart {
  /** The mount point of its disk, if that is what has gone. */
  unmounted?: string;
  /** Where `unmounted` is a bind mount that is still there: the mount point of the disk that it led to. */
  behind?: string;
}

/**
 * The parts that are the last to hold a source: those that are pinned as such and still are, and those that this backup
 * makes so. `earlier` are the unit's points on this server, in the order made.
 */
export function findLosses(earlier: RestorePoint[], present: Present): Loss[] {
  const pinned = pinnedIn(earlier);
  const shrunk = (saved: SavedPart): Loss | undefined => asShrunk(saved, sourceNamed(saved.name, present)?.sizeBytes);
  const stillLost = pinned.flatMap((saved) => lossOf(saved, present) ?? shrunk(saved) ?? []);
  const good = earlier.filter(isComparable);
  const previous = good.at(-1);
  // Points that record no disks were never compared with each other, so an earlier one may hold a last copy.
  const uncompared = previous && mountPointsOf(previous.recipe) ? [previous] : good;
  const newest = new Map(uncompared.flatMap(savedPartsOf).map((saved) => [saved.name, saved]));
  const fresh = [...newest.values()].flatMap((saved) => {
    if (saved.part.tags.size_bytes === "0" || pinned.some((each) => isSamePart(each, saved))) return [];
    const loss = lossOf(saved, present);
    // A new server has paths and partitions of its own, and old changes were meant. Only a lost data disk is news.
    const isLostDisk = loss?.unmounted !== undefined && !isSystemPartition(loss.unmounted);
    if (loss && (isLostDisk || saved.point === previous && machineOf(previous) === present.machine)) return loss;
    return saved.point === previous ? shrunk(saved) ?? [] : [];
  });
  return [...stillLost, ...fresh];
}

/** The earlier parts of the sources that are not measured yet. Only their size can tell whether these are last copies. */
export function findUndecided(earlier: RestorePoint[], present: Present, losses: Loss[]): SavedPart[] {
  const pinned = pinnedIn(earlier);
  const previous = earlier.filter(isComparable).slice(-1).flatMap(savedPartsOf);
  return [...pinned, ...previous.filter((saved) => !pinned.some((each) => isSamePart(each, saved)))].filter((saved) => {
    const source = sourceNamed(saved.name, present);
    return source && source.sizeBytes === undefined && !losses.some((loss) => isSamePart(loss, saved));
  });
}

/** Without the sizes that the last point found: the new one has its own. */
function pinnedIn(earlier: RestorePoint[]): SavedPart[] {
  return lastCopiesIn(earlier).map((saved) => ({ ...saved, shrunkTo: undefined }));
}

function isComparable({ problems, format }: RestorePoint): boolean {
  return problems.length === 0 && format !== LEGACY_FORMAT;
}

function lossOf(saved: SavedPart, present: Present): Loss | undefined {
  const { disks, sources, skipped } = present;
  const same = sourceNamed(saved.name, present);
  const path = same?.path ?? present.pathOf(saved.name);
  const holder = same ?? sources.find((source) => path !== undefined && holds(source, path));
  if (!holder) {
    return skipped.some((name) => name === saved.name || path && isWithin(path, name)) ? undefined : saved;
  }
  if (path === undefined) return undefined;
  const recorded = mountPointsOf(saved.record);
  // A source inside another one of its point was a mount of its own.
  const wasNested = !same && savedPartsOf(saved.point).some(({ name }) => name === holder.name);
  const { part = "" } = saved.part.tags;
  const unmounted = recorded ? recorded.get(part) : (wasNested ? path : disks.expectedUnder(path));
  if (!unmounted) return undefined;
  if (disks.hasLost(path, unmounted)) return { ...saved, unmounted };
  const branch = disks.lostBranchAmong(path, recorded?.get(branchesKey(part))?.split(":"));
  if (branch) return { ...saved, unmounted: branch };
  const behind = recorded?.get(behindKey(part));
  return behind && disks.hasLostBehind(path, behind) ? { ...saved, unmounted, behind } : undefined;
}

function sourceNamed(name: string, { sources }: Present): PresentSource | undefined {
  return sources.find((source) => source.name === name || name.startsWith("/") && source.name === resolve(name));
}

function holds({ path: root, without }: PresentSource, path: string): boolean {
  return root !== undefined && isWithin(path, root) && !without.some((hole) => isWithin(relative(root, path), hole));
}
