import { join } from "node:path";
import { disk } from "../../host/disk.ts";
import { type Descriptor, unlessGone } from "../../host/libc.ts";
import type { Raw } from "../../host/raw-path.ts";
import { giveWay } from "../../journal/kept-copies.ts";
import { sum } from "../../quantities.ts";
import { openDirectory, type Place } from "../../tree/cursor.ts";
import type { Entry } from "../../tree/entry.ts";
import { roomAt } from "../../tree/filesystem.ts";
import type { Pace } from "../../tree/listing.ts";
import { makeDirectory, unlink } from "../../tree/names.ts";
import type { LargeFiles } from "./large-files.ts";
import { keyOf, type Spooled, spoolEntries, spoolEntriesHere, standsFor } from "./spool-entries.ts";
import { FOR_EVER } from "./write-barrier.ts";

const BLOCK_BYTES = 4096;
/** The directory in a spool that has the regular files. */
export const CONTENTS = "contents";

/** Holds changed entries by inode, so that a rename costs nothing and a large file is patched, not copied again. */
export class Spool implements Disposable {
  private readonly held = new Map<string, Spooled>();
  private readonly contents: Descriptor;

  /** `path` is an empty, root-only directory. `large` is for a source on a local disk. */
  constructor(readonly path: string, private readonly clones: boolean, private readonly large?: LargeFiles) {
    using directory = openDirectory(path);
    makeDirectory({ directory, name: CONTENTS });
    this.contents = openDirectory(join(path, CONTENTS));
  }

  find(entry: Entry): Spooled | undefined {
    return this.held.get(keyOf(entry));
  }

  isCurrent(entry: Entry): boolean {
    return standsFor(this.find(entry), entry);
  }

  /** How many more bytes it would need than its disk has, to take these entries. Kept copies give way first. */
  async shortfall(entries: Iterable<Entry>): Promise<number> {
    const bytesOf = (entry: Entry | undefined): number =>
      this.clones || !entry ? 0 : Math.min(entry.size, entry.allocated + BLOCK_BYTES);
    const all = [...entries];
    const kept = await this.large?.keptFor(all);
    const needed = sum(
      all.map((entry) =>
        BLOCK_BYTES + Math.max(0, bytesOf(entry) - (kept?.get(entry)?.bytes ?? bytesOf(this.find(entry)?.entry)))
      ),
    );
    return await this.lackOf(needed, [...kept?.values() ?? []].map(({ path }) => path));
  }

  /** Whether it can hold this many small files. */
  async hasRoomForFiles(amount: number): Promise<boolean> {
    return await this.lackOf(amount * BLOCK_BYTES) === 0 && amount <= (await disk.space(this.path)).freeInodes;
  }

  /** Where a spooled regular file has its content. */
  contentOf(entry: Entry): Place {
    return { directory: this.contents, name: keyOf(entry) };
  }

  /**
   * Spools entries from the tree at `root`, and returns the paths of those that were no longer as listed. With
   * `FOR_EVER` this is the window. Before that, a file that will not rest may be left as it was spooled a moment ago.
   */
  async take(root: string, entries: Map<Raw, Entry>, trustedBefore: bigint, pace: Pace): Promise<Raw[]> {
    const { large } = this;
    const inWindow = trustedBefore === FOR_EVER;
    if (large && !inWindow) {
      entries = new Map(entries.entries().filter(([, entry]) => !large.isRestless(entry, this.find(entry)?.entry)));
    }
    await large?.expect(entries, inWindow, (entry) => !this.find(entry));
    if (entries.size === 0) return [];
    const request = { entries, into: join(this.path, CONTENTS), clones: this.clones, trustedBefore };
    const { spooled, unsure } = large
      ? await spoolEntriesHere(root, request, pace, large.copy.bind(large))
      : await spoolEntries(root, request, pace);
    for (const [key, each] of spooled) {
      if (each) this.held.set(key, each);
      else this.drop(key);
    }
    return unsure;
  }

  /** Frees what it holds of entries that have gone. */
  keepOnly(entries: Iterable<Entry>): void {
    const wanted = new Set(Iterator.from(entries).map(keyOf));
    for (const key of this.held.keys()) if (!wanted.has(key)) this.drop(key);
  }

  [Symbol.dispose](): void {
    this.contents[Symbol.dispose]();
  }

  private async lackOf(needed: number, spare: string[] = []): Promise<number> {
    if (needed <= await roomAt(this.path)) return 0;
    await giveWay(this.path, needed, spare);
    return Math.max(0, needed - await roomAt(this.path));
  }

  private drop(key: string): void {
    // A kept copy is here before it is held.
    if (this.large?.forget(key) || this.held.get(key)?.entry.type === "file") {
      unlessGone(() => unlink({ directory: this.contents, name: key }));
    }
    this.held.delete(key);
  }
}
