// A filesystem on a disk of its own, whose writes the kernel counts.
import type { Host } from "./host.ts";
import { needTools } from "./tools.ts";

/** Mounts a new ext4 at `path`. It has no cache below it, and makes no writes of its own later. */
export async function mountCountedDisk(host: Host, path: string, megabytes: number): Promise<void> {
  await needTools("filesystems");
  await host.sh(`image=$(mktemp /var/lib/disk-XXXXXX); truncate -s ${megabytes}M $image
    mkfs.ext4 -q -b 4096 -m 0 -N 50000 -E lazy_itable_init=0,lazy_journal_init=0 $image
    mkdir -p '${path}'; mount -o loop $image '${path}'; chmod 700 '${path}'
    losetup --direct-io=on $(findmnt -no SOURCE '${path}')`);
}

/** The bytes that reach the disk of `path` because of `work`, metadata and journal included. */
export async function bytesWrittenTo(host: Host, path: string, work: () => Promise<unknown>): Promise<number> {
  const written = async () => {
    const device = (await host.sh(`sync -f '${path}'; findmnt -no MAJ:MIN '${path}'`)).trim();
    return 512 * Number((await Deno.readTextFile(`/sys/dev/block/${device}/stat`)).trim().split(/\s+/)[6]);
  };
  const before = await written();
  await work();
  return await written() - before;
}
