// Which mounted filesystem a source lies on, as a point records it and as this host has it now.
import { dirname, join, relative } from "node:path";
import { z } from "zod";
import { disk } from "../host/disk.ts";
import { unlessMissing } from "../host/files.ts";
import { mountThatMayHang } from "../host/guard/may-hang.ts";
import { mountOf, type MountPoint, mountsBelow } from "../host/mounts.ts";
import { isWithin } from "../host/paths.ts";
import { pathsOnBranches, type PoolLayout } from "../host/pools.ts";
import type { Snapshot } from "../kopia/snapshots.ts";

const IN_MEMORY = ["tmpfs", "ramfs"];
/** An installer makes these partitions or leaves them out, as it likes. */
const SYSTEM_PARTITIONS =
  "/etc /home /opt /root /srv /tmp /usr /usr/local /var /var/home /var/lib /var/lib/docker /var/log /var/tmp".split(
    " ",
  );

export const diskSchema = z.object({ mount_point: z.string().startsWith("/"), type: z.string() });
/** A filesystem other than the root's. */
export type Disk = z.output<typeof diskSchema>;

/** This host's disks: those that are mounted, and those that should be. */
export class Disks {
  private readonly mounted: MountPoint[];

  /** `expected` are the mount points of fstab. */
  constructor(
    private readonly mounts: MountPoint[],
    private readonly expected: string[] = [],
    private readonly pools: PoolLayout[] = [],
  ) {
    this.mounted = mountsBelow("/", mounts).filter(({ root }) => !root.includes("/systemd-private-"));
  }

  static async read(mounts: MountPoint[], pools: PoolLayout[]): Promise<Disks> {
    const listed = parseFstab(await unlessMissing(Deno.readTextFile("/etc/fstab")) ?? "");
    const unmounted = listed.filter((point) => !mounts.some(({ path }) => path === point));
    // fstab may name a link. A mount that hangs above somebody else's entry must not hold us up.
    const resolve = async (point: string): Promise<string> =>
      mountThatMayHang(point) ? point : await unlessMissing(disk.realPath(point)) ?? point;
    return new Disks(mounts, await Promise.all(unmounted.map(resolve)), pools);
  }

  /** For a path without links. Undefined on the root filesystem. */
  under(path: string): Disk | undefined {
    const mount = mountOf(path, this.mounted);
    return mount && { mount_point: mount.path, type: mount.type };
  }

  /** Whether a path that lay on the disk at `mountPoint` now leads to what is beneath that disk, or to the system's. */
  hasLost(path: string, mountPoint: string): boolean {
    const now = this.under(path)?.mount_point ?? "/";
    return !isWithin(now, mountPoint) && (isWithin(mountPoint, now) || isSystemPartition(now));
  }

  /** Where the path lies in a bind mount of a part of a disk: that disk's own mount point. */
  behind(path: string): string | undefined {
    const bound = mountOf(path, this.mounted);
    if (!bound || IN_MEMORY.includes(bound.type)) return undefined;
    return this.mounted.find((mount) =>
      mount.device === bound.device && mount.root !== bound.root && isWithin(bound.root, mount.root) &&
      mountOf(dirname(mount.path), this.mounts)?.device !== mount.device
    )?.path;
  }

  /** Whether a bind mount that led to the disk at `mountPoint` now leads to what is beneath that disk. */
  hasLostBehind(path: string, mountPoint: string): boolean {
    const [bound, beneath] = [mountOf(path, this.mounted), mountOf(mountPoint, this.mounts)];
    if (!bound || !beneath || beneath.path === mountPoint || bound.device !== beneath.device) return false;
    return isWithin(bound.root, join(beneath.root, relative(beneath.path, mountPoint)));
  }

  /** The mount point of a disk that fstab puts under the path, or under a branch of its pool, and that is not mounted. */
  expectedUnder(path: string): string | undefined {
    return this.expected.find((point) => isWithin(path, point) && this.hasLost(path, point)) ??
      this.lostBranchAmong(path, this.expected);
  }

  /** For a path in a mergerfs pool: the mount points of the disks that its branches lie on. */
  branchesUnder(path: string): string[] | undefined {
    const points = pathsOnBranches(path, this.pools).flatMap((each) => this.under(each)?.mount_point ?? []);
    return points.length > 0 ? [...new Set(points)] : undefined;
  }

  /** The first of these disks that is not mounted, while the path's pool still has a branch there. */
  lostBranchAmong(path: string, mountPoints: string[] = []): string | undefined {
    return mountPoints.find((point) =>
      !isSystemPartition(point) &&
      pathsOnBranches(path, this.pools).some((each) => isWithin(each, point) && this.hasLost(each, point))
    );
  }
}

/** The mount points of disks. */
export function parseFstab(text: string): string[] {
  return text.split("\n").map((line) => line.trim().split(/\s+/)).flatMap(([device = "", point = "", type = ""]) => {
    if (device.startsWith("#") || !point.startsWith("/") || type === "swap" || IN_MEMORY.includes(type)) return [];
    const path = point.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
    return path.replace(/\/+$/, "") || [];
  });
}

export function isInMemory({ type }: Disk): boolean {
  return IN_MEMORY.includes(type);
}

export function isSystemPartition(mountPoint: string): boolean {
  return SYSTEM_PARTITIONS.includes(mountPoint);
}

/**
 * A recipe's `disks` tag: the mount points by part, so that the next backup need not fetch the recipe. That of the disk
 * `behind` a bind mount has the key `behindKey`, and those of a pool's `branches` have `branchesKey`.
 */
export function disksTag(sources: { part: string; disk?: Disk; behind?: string; branches?: string[] }[]): string {
  const tag = new URLSearchParams();
  for (const { part, disk, behind, branches } of sources) {
    if (disk && !isInMemory(disk)) tag.append(part, disk.mount_point);
    if (behind) tag.append(behindKey(part), behind);
    if (branches) tag.append(branchesKey(part), branches.join(":"));
  }
  return tag.toString() || "-";
}

export function behindKey(part: string): string {
  return `${part}.behind`;
}

/** Its value is joined by colons, as mergerfs joins its branches. */
export function branchesKey(part: string): string {
  return `${part}.branches`;
}

/** Undefined for a recipe that records no disks. */
export function mountPointsOf({ tags }: Snapshot): Map<string, string> | undefined {
  return tags.disks === undefined ? undefined : new Map(tags.disks === "-" ? [] : new URLSearchParams(tags.disks));
}
