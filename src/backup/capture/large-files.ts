// How the spool of a running source treats large files: it patches them on all cores, and keeps the busy ones' copies
// for the next backup.
import { join } from "node:path";
import { messageOf } from "../../errors.ts";
import type { Reporter } from "../../events.ts";
import type { Descriptor } from "../../host/libc.ts";
import { type Raw, toText } from "../../host/raw-path.ts";
import type { Shelf } from "../../journal/kept-copies.ts";
import { formatBytes, sum } from "../../quantities.ts";
import { canDigest } from "../../tree/block-digest.ts";
import { copyContent, dropFromCache, openRegularFile } from "../../tree/content.ts";
import { openDirectory } from "../../tree/cursor.ts";
import { type Entry, statOpen } from "../../tree/entry.ts";
import type { Pace } from "../../tree/listing.ts";
import { PatchedCopy } from "../../tree/patched-copy.ts";
import { StripeThreads } from "../../tree/stripe-threads.ts";
import { keyOf } from "./spool-entries.ts";

export const LARGE_FILE_BYTES = 16e6;
/** What a file gathers in this time is patched in the window at next to no cost. */
const RECENT_MS = 3000;

interface LargeFile {
  path: Raw;
  entry: Entry;
  /** It came from the shelf, so it was busy at the last stop. */
  wasKept: boolean;
  /** The passes over it that have ended well, since the last that did not. */
  passes: number;
  lastPassAt: number;
  changedAtStop: boolean;
  patched?: PatchedCopy;
}

export class LargeFiles implements Disposable {
  private readonly files = new Map<string, LargeFile>();
  private threads: StripeThreads | undefined;
  private inWindow = false;

  /** `contents` is where the spool has its files. Without a `shelf`, no copy is kept. */
  constructor(
    private readonly contents: string,
    private readonly shelf: Shelf | undefined,
    private readonly reporter: Pick<Reporter, "debug" | "warning">,
  ) {}

  /** The kept copies that would be used for these entries. */
  async keptFor(entries: Entry[]): Promise<Map<Entry, { path: string; bytes: number }>> {
    const wanted = entries.filter((entry) => isLarge(entry) && !this.files.has(keyOf(entry)));
    const kept = wanted.length > 0 ? await this.shelf?.files() ?? [] : [];
    return new Map(wanted.flatMap((entry) => {
      const file = kept.find(({ name }) => name === shelfName(entry));
      return file ? [[entry, file] as const] : [];
    }));
  }

  /** Before these entries are spooled. `isNew` tells those of which the spool has nothing. */
  async expect(entries: Map<Raw, Entry>, inWindow: boolean, isNew: (entry: Entry) => boolean): Promise<void> {
    this.inWindow = inWindow;
    for (const [path, entry] of entries) {
      if (!isLarge(entry)) continue;
      const key = keyOf(entry);
      const file = this.files.get(key) ??
        { wasKept: isNew(entry) && await this.adopt(entry), passes: 0, lastPassAt: -Infinity };
      this.files.set(key, { ...file, path, entry, changedAtStop: inWindow });
    }
  }

  /** A file that was busy at the last stop, and has been written again since a pass of a moment ago, will not rest. */
  isRestless(entry: Entry, spooled: Entry | undefined): boolean {
    const file = this.files.get(keyOf(entry));
    return file !== undefined && file.wasKept && spooled !== undefined && spooled.ctime !== entry.ctime &&
      performance.now() - file.lastPassAt < RECENT_MS;
  }

  /** As `copyContent`, for the spool's file of that key. */
  async copy(key: string, original: Descriptor, copy: Descriptor, size: number, pace: Pace): Promise<number> {
    const file = this.files.get(key);
    if (!file) return await copyContent(original, copy, size, pace);
    const [passes, startedAt] = [file.passes, performance.now()];
    file.passes = 0;
    const found = this.threads || canDigest()
      ? await this.patch(file, original, copy, size, pace)
      : await copyContent(original, copy, size, pace);
    [file.passes, file.lastPassAt] = [passes + 1, startedAt];
    const took = Math.round(performance.now() - startedAt);
    this.reporter.debug(`${toText(file.path)}: pass ${file.passes} over ${formatBytes(found)} took ${took} ms`);
    return found;
  }

  /** Returns whether it knew the file. */
  forget(key: string): boolean {
    return this.files.delete(key);
  }

  /**
   * When Kopia has read the spool. It keeps the files that were patched in the window; one that is written anew at each
   * stop is not among them. If there was no window, what came from the shelf goes back.
   */
  async shelve(): Promise<void> {
    const { shelf, inWindow } = this;
    if (!shelf) return;
    const worthKeeping = [...this.files].filter(([, { wasKept, passes, changedAtStop }]) =>
      inWindow ? changedAtStop && passes > (wasKept ? 0 : 1) : wasKept && passes > 0
    );
    try {
      if (inWindow) await shelf.clearExcept(worthKeeping.map(([, { entry }]) => shelfName(entry)));
      for (const [key, { path, entry }] of worthKeeping) {
        this.uncache(key);
        const kept = await shelf.moveIn(shelfName(entry), join(this.contents, key), path);
        this.reporter.debug(`${toText(path)}: its copy is ${kept ? "kept" : "not kept, because room is short"}`);
      }
    } catch (error) {
      this.warn("was not kept", error);
    }
  }

  [Symbol.dispose](): void {
    this.threads?.[Symbol.dispose]();
    this.threads = undefined;
  }

  private patch(file: LargeFile, original: Descriptor, copy: Descriptor, size: number, pace: Pace): Promise<number> {
    const threads = this.threads ??= StripeThreads.use();
    const bytes = sum(this.files.values().map(({ entry }) => Math.min(entry.size, entry.allocated)));
    // Writes to one file take turns, so a new copy gains nothing from threads.
    if (statOpen(copy).size > 0) {
      threads.startFor(bytes, (message) => this.reporter.debug(`A thread ended: ${message}`));
    }
    // The window reads the originals, which the copies must not push out of memory.
    const uncached = !file.patched && !this.inWindow && 3 * bytes > Deno.systemMemoryInfo().available;
    return (file.patched ??= new PatchedCopy(threads)).update(original, copy, size, uncached, pace);
  }

  private async adopt(entry: Entry): Promise<boolean> {
    const moving = this.shelf?.moveOut(shelfName(entry), join(this.contents, keyOf(entry)));
    if (!await moving?.catch((error: unknown) => this.warn("cannot be used", error))) return false;
    // Old pages in memory could hide what the disk has done to it since, until Kopia reads it.
    this.uncache(keyOf(entry));
    return true;
  }

  private warn(what: string, error: unknown): undefined {
    this.reporter.warning(
      `The copy of a busy file ${what}, so the file is copied whole: ${messageOf(error)}`,
      "Check the disk of the state directory, or set backup.keep_copies to false.",
    );
  }

  private uncache(key: string): void {
    using directory = openDirectory(this.contents);
    using file = openRegularFile({ directory, name: key });
    dropFromCache(file, [0, 0]);
  }
}

function isLarge({ type, size }: Entry): boolean {
  return type === "file" && size >= LARGE_FILE_BYTES;
}

/** Without the device, whose number can change at a boot. A copy of some other file only costs more patching. */
function shelfName({ inode }: Entry): string {
  return String(inode);
}
