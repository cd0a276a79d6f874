// The copies of busy files that stay in the state directory between backups, so that the next one only patches them.
// They are a cache. A backup moves a copy into its spool, compares all of it, and moves it back when it is done. So
// nothing here is in use or trusted, and anybody may delete any of it at any time, without the lock.
import { join } from "node:path";
import { z } from "zod";
import { Failure } from "../errors.ts";
import { disk } from "../host/disk.ts";
import { makePrivateDirectory, namesIn, readJson, removeTree, unlessMissing, writeJson } from "../host/files.ts";
import type { Raw } from "../host/raw-path.ts";
import { statePath } from "../host/state.ts";
import { sum } from "../quantities.ts";
import { roomAt, syncFilesystem } from "../tree/filesystem.ts";

const RECORD = "files.json";
/** By the name of its copy, each file's path in its source. It is only for showing. */
const recordSchema = z.record(z.string(), z.string());
const [SHARE_LEFT_FREE, MOST_LEFT_FREE] = [0.1, 20e9];

interface KeptFile {
  name: string;
  path: string;
  bytes: number;
}

/** The kept copies of one source. */
export class Shelf {
  private readonly directory: string;

  constructor(readonly name: string) {
    this.directory = statePath("copies", name);
  }

  static async all(): Promise<Shelf[]> {
    return (await namesIn(statePath("copies"))).map((name) => new Shelf(name));
  }

  async files(): Promise<KeptFile[]> {
    const names = (await namesIn(this.directory)).filter((name) => !name.startsWith(RECORD));
    const found = await Array.fromAsync(names, async (name) => {
      const path = join(this.directory, name);
      const info = await unlessMissing(disk.lstat(path));
      return info?.isFile ? { name, path, bytes: (info.blocks ?? 0) * 512 } : [];
    });
    return found.flat();
  }

  /** The files of the source that have a copy here, with the room that it takes. */
  async describe(): Promise<{ path: Raw; bytes: number }[]> {
    const record = await this.record();
    return (await this.files()).map(({ name, bytes }) => ({ path: record[name] ?? `inode ${name}`, bytes }));
  }

  /** When a copy last came or went. */
  async usedAt(): Promise<Date | undefined> {
    return (await unlessMissing(disk.lstat(this.directory)))?.mtime ?? undefined;
  }

  /** False if there is no such copy. */
  async moveOut(name: string, to: string): Promise<boolean> {
    if (!(await unlessMissing(disk.lstat(join(this.directory, name))))?.isFile) return false;
    return await unlessMissing(Deno.rename(join(this.directory, name), to).then(() => true)) ?? false;
  }

  /** Takes a file of the state disk as the copy of `path`, if there is ample room. */
  async moveIn(name: string, from: string, path: Raw): Promise<boolean> {
    const bytes = ((await disk.lstat(from)).blocks ?? 0) * 512;
    if (!await isAmple(sum((await allFiles()).map((file) => file.bytes)) + bytes, 0)) return false;
    // It has had its original's owner and mode, for Kopia to see.
    await disk.chown(from, Deno.uid(), Deno.gid());
    await disk.chmod(from, 0o600);
    await makePrivateDirectory(this.directory);
    const record = await this.record();
    if (record[name] !== path) await writeJson(join(this.directory, RECORD), { ...record, [name]: path });
    await Deno.rename(from, join(this.directory, name));
    return true;
  }

  clear(): Promise<void> {
    return removeTree(this.directory);
  }

  /** Deletes the copies that have stayed here, and forgets the paths of all but `names`. */
  async clearExcept(names: string[]): Promise<void> {
    if (names.length === 0) return await this.clear();
    for (const { path } of await this.files()) await removeTree(path);
    const known = Object.entries(await this.record());
    const wanted = known.filter(([name]) => names.includes(name));
    if (wanted.length < known.length) await writeJson(join(this.directory, RECORD), Object.fromEntries(wanted));
  }

  /** A damaged record costs only the names, and is written anew. */
  private async record(): Promise<z.output<typeof recordSchema>> {
    return await readJson(join(this.directory, RECORD), recordSchema).catch((error: unknown) => {
      if (!(error instanceof Failure)) throw error;
    }) ?? {};
  }
}

/** The room at `path`, with that of the kept copies on its disk, which `giveWay` would free. */
export async function roomAfterGivingWay(path: string): Promise<number> {
  return await roomAt(path) + sum((await filesOnDiskOf(path)).map(({ bytes }) => bytes));
}

/**
 * Deletes kept copies, the largest first, until the disk of `path` would still have ample room after `needed` more
 * bytes. Those at the paths in `spare` stay.
 */
export async function giveWay(path = statePath(), needed = 0, spare: string[] = []): Promise<void> {
  const files = (await filesOnDiskOf(path)).sort((a, b) => b.bytes - a.bytes);
  let kept = sum(files.map(({ bytes }) => bytes));
  for (const file of files.filter((file) => !spare.includes(file.path))) {
    if (await isAmple(kept, needed)) return;
    await removeTree(file.path);
    kept -= file.bytes;
    // Until then, some filesystems do not count the room as free.
    await syncFilesystem(await disk.realPath(statePath()));
  }
}

/** Twice the room of all copies stays free, and a tenth of the disk, or 20 GB of a large one. */
async function isAmple(kept: number, needed: number): Promise<boolean> {
  const { free, total } = await disk.space(statePath());
  return free - needed >= Math.max(2 * kept, Math.min(total * SHARE_LEFT_FREE, MOST_LEFT_FREE));
}

async function allFiles(): Promise<KeptFile[]> {
  return (await Array.fromAsync(await Shelf.all(), (shelf) => shelf.files())).flat();
}

async function filesOnDiskOf(path: string): Promise<KeptFile[]> {
  const files = await allFiles();
  return files.length > 0 && (await disk.stat(path)).dev === (await disk.stat(statePath())).dev ? files : [];
}
