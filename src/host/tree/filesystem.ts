import { statfsSync } from "node:fs";
import { Failure } from "../../errors.ts";
import { openDirectory } from "./cursor.ts";
import { libc } from "./libc.ts";

/** Local filesystems on which every change moves a file's ctime. Not so NFS, tmpfs or FUSE. */
const RELIABLE_CHANGE_TIMES = new Map([
  [0xef53, "ext4"],
  [0x58465342, "xfs"],
  [0x9123683e, "btrfs"],
  [0xf2f52010, "f2fs"],
  [0x2fc12fc1, "zfs"],
  [0xca451a4e, "bcachefs"],
]);

const MOST_RESERVED_BYTES = 500e6;

/** The name of the path's filesystem, if its change times can be trusted. */
export function reliableFilesystem(path: string): string | undefined {
  return RELIABLE_CHANGE_TIMES.get(statfsSync(path).type >>> 0);
}

/** The bytes that we may write there, leaving a margin for the containers. */
export function roomAt(path: string): number {
  const { bavail, blocks, bsize } = statfsSync(path);
  // Some filesystems, such as ramfs and many FUSE ones, report no size at all.
  if (blocks === 0) return Infinity;
  return Math.max(0, bavail * bsize - Math.min(MOST_RESERVED_BYTES, blocks * bsize / 50));
}

/** Writes out all that is cached for the path's filesystem, off the main thread. */
export async function syncFilesystem(realPath: string): Promise<void> {
  using directory = openDirectory(realPath);
  if (await libc.syncfs(directory.fd) === 0) return;
  throw new Failure(`The filesystem of ${realPath} cannot write out its data`, `Check its disk: see "dmesg" and "df".`);
}
