// Keeps a restore from writing to another disk than the one that its data was saved from.
import { Failure } from "../../errors.ts";
import { isWithin } from "../../host/paths.ts";
import { type Disks, isInMemory, isSystemPartition } from "../../points/disks.ts";
import type { SourceRecord } from "../../points/manifest.ts";
import type { Recipe } from "../../points/restore-point.ts";

/** An obstacle, a note, or nothing, for a source or project file that is to be written to `path`. */
export function checkDisk(
  { ignoredDisks = [], vanished = [] }: Pick<Recipe, "ignoredDisks" | "vanished">,
  { name, disk, unmounted, behind, branches }: Pick<
    SourceRecord,
    "name" | "disk" | "unmounted" | "behind" | "branches"
  >,
  path: string,
  disks: Disks,
): Failure | string | undefined {
  const now = disks.under(path)?.mount_point ?? "/";
  const unlessIgnored = (mountPoint: string, problem: string, ways: string): Failure | string =>
    ignoredDisks.includes(mountPoint)
      ? `${problem}; it is written to the filesystem at ${now} all the same`
      : new Failure(problem, `${ways} To write it to the filesystem at ${now}, pass --ignore-disk ${mountPoint}.`);

  if (unmounted !== undefined && [now, ...disks.branchesUnder(path) ?? []].some((each) => isWithin(each, unmounted))) {
    const holder = vanished.find((each) => each.name === name)?.held_by ?? "an earlier point";
    return unlessIgnored(
      unmounted,
      `${name} was saved while the disk at ${unmounted} was not mounted, and would replace that disk's data`,
      `For the disk's own data, pass --at with ${holder}.`,
    );
  }
  const lost = disk && !isInMemory(disk) && disks.hasLost(path, disk.mount_point) ? disk : undefined;
  const expected = disks.expectedUnder(path);
  const ways = (mountPoint: string): string => `Mount it, or pass --map ${mountPoint}=ANOTHER_PLACE.`;
  if (expected !== undefined) {
    const problem = `${name} belongs on the disk at ${expected}, which is in /etc/fstab but is not mounted`;
    return unlessIgnored(expected, problem, ways(expected));
  }
  const branch = disks.lostBranchAmong(path, branches);
  if (branch !== undefined) {
    const problem = `${name} was saved from a pool with a branch on the disk at ${branch}, which is not mounted`;
    return unlessIgnored(branch, problem, "Mount it, or take that branch out of the pool.");
  }
  if (behind !== undefined && !isSystemPartition(behind) && disks.hasLostBehind(path, behind)) {
    const problem = `${name} was saved through a bind mount from the disk at ${behind}, which is not mounted`;
    return unlessIgnored(behind, problem, "Mount that disk, and then the bind mount again.");
  }
  if (!lost) return undefined;
  const problem = `${name} was saved from the ${lost.type} disk at ${lost.mount_point}, which is not mounted`;
  return isSystemPartition(lost.mount_point)
    ? `${name} was on a partition of its own, ${lost.mount_point}, and goes to the filesystem at ${now}`
    : unlessIgnored(lost.mount_point, problem, ways(lost.mount_point));
}
