// Lists a stopped source by examining only what a change feed names, and checks that by a full listing afterwards.
import { Failure } from "../errors.ts";
import { readMounts } from "../host/mounts.ts";
import { overlaps } from "../host/paths.ts";
import { ancestorsOf, childPath, type Raw } from "../host/raw-path.ts";
import { sum } from "../quantities.ts";
import { ChangeFeed } from "./change-feed.ts";
import { countEntries, DEVICE_WORD, type Entry, INODE_WORD, recordEnd, sameVersion } from "./entry.ts";
import type { Scope } from "./exclusion.ts";
import { heldInodes } from "./held-files.ts";
import { halvesOf, InodeGroups, type InodeSet } from "./inode-set.ts";
import {
  type KnownUnchanged,
  type Listing,
  type ListOptions,
  listTree,
  nowInNanoseconds,
  type Pace,
  trustedBefore,
} from "./listing.ts";
import { differingEntries } from "./packing-difference.ts";

/**
 * The steps are `start`, a full listing, `beforeStop`, `list` and `findMissed`. A file that has changed since the full
 * listing has either raised an event, or has been open for writing. Then it has been closed, which raises one, or it was
 * open before the stop, or it has been opened since.
 */
export class FedListing implements Disposable {
  private readonly feed: ChangeFeed;
  private prepared: { earlier: Listing; allBut(changed: InodeSet): ListOptions } | undefined;
  private listed: { listing: Listing; examined: InodeSet } | undefined;

  private constructor(private readonly root: string, private readonly scope: Scope, private readonly mounts: string) {
    this.feed = new ChangeFeed(root);
  }

  static async start(root: string, scope: Scope): Promise<FedListing> {
    return new FedListing(root, scope, await mountsAround(root));
  }

  /** Why the feed cannot be used. */
  get doubt(): string | undefined {
    return this.feed.doubt;
  }

  /** `earlier` is the full listing. */
  async beforeStop(earlier: Listing): Promise<void> {
    if (this.feed.doubt) return;
    this.prepared = { earlier, allBut: indexInodes(earlier) };
    this.feed.includeOpens(true);
    await this.includeHeld();
  }

  /** Undefined if there is a doubt. */
  async list(pace?: Pace): Promise<Listing | undefined> {
    const { root, scope, feed, prepared } = this;
    if (await mountsAround(root) !== this.mounts) feed.end("its mounts have changed");
    const takenAt = nowInNanoseconds();
    feed.read();
    feed.includeOpens(false);
    if (feed.doubt || !prepared) return undefined;
    const { earlier, allBut } = prepared;
    const examined = feed.changed.copy();
    const { directories } = await listTree(root, scope, { earlier, pace, ...allBut(examined) });
    this.listed = { listing: { directories, takenAt }, examined };
    return this.listed.listing;
  }

  /**
   * A path that `list` may have got wrong. The source runs again by now, so a change is no miss if it is later than that
   * listing and the feed accounts for it.
   */
  async findMissed(pace?: Pace): Promise<Raw | undefined> {
    if (!this.listed) return undefined;
    const { listing, examined } = this.listed;
    const device = listing.directories.get("")?.entry.device;
    const isIn = (set: InodeSet, entry: Entry): boolean => entry.device !== device || set.has(...halvesOf(entry.inode));
    const frozenAt = trustedBefore(listing);
    const later = await listTree(this.root, this.scope, { earlier: listing, pace });
    const byInode = new Map(
      listing.directories.values().map((directory) => [keyOf(directory.entry), directory.contents]),
    );
    let unexplained: [Raw, Entry][] = [];
    for (const { path, entry, contents } of later.directories.values()) {
      const earlier = byInode.get(keyOf(entry));
      if (!earlier || earlier === contents) continue;
      for (const { before, now } of differingEntries(earlier.packed, contents.packed)) {
        if ((!before || earlier.omitted.has(before.name)) && (!now || contents.omitted.has(now.name))) continue;
        if (!before || !now || keyOf(before) !== keyOf(now)) unexplained.push([path, entry]);
        else if (sameVersion(before, now) || isIn(examined, before)) continue;
        else if (now.ctime < frozenAt) return childPath(path, now.name);
        // A new access time or inode flag moves only the ctime, and raises no event. Neither is saved.
        else if (now.mtime !== before.mtime || now.size !== before.size) {
          unexplained.push([childPath(path, now.name), now]);
        }
      }
      await pace?.();
    }
    this.feed.read();
    unexplained = unexplained.filter(([, entry]) => !isIn(this.feed.changed, entry));
    if (unexplained.length > 0) await this.includeHeld();
    // A feed that has lost events since the start, as in an app's "chown -R", can account for nothing later.
    const isExcused = (entry: Entry): boolean => this.feed.doubt !== undefined && entry.ctime >= frozenAt;
    return unexplained.find(([, entry]) => !isIn(this.feed.changed, entry) && !isExcused(entry))?.[0];
  }

  [Symbol.dispose](): void {
    this.feed[Symbol.dispose]();
  }

  private async includeHeld(): Promise<void> {
    if (this.feed.doubt) return;
    try {
      for (const inode of await heldInodes()) this.feed.changed.add(...halvesOf(inode));
      this.feed.read();
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      this.feed.end(error.message);
    }
  }
}

function keyOf({ device, inode }: Entry): string {
  return `${device}:${inode}`;
}

/**
 * Prepares to vouch for all of a listing that is on its top directory's filesystem, and not `changed`. The feed knows
 * nothing of any other.
 */
function indexInodes({ directories }: Listing): (changed: InodeSet) => ListOptions {
  const device = directories.get("")?.entry.device ?? 0;
  const [major, minor] = [Math.floor(device / 2 ** 20), device % 2 ** 20];
  const isFed = (packed: Uint32Array, at: number): boolean =>
    packed[at + DEVICE_WORD] === major && packed[at + DEVICE_WORD + 1] === minor;
  const all = [...directories.values()];
  const groups = new InodeGroups(sum(all.map(({ contents }) => 1 + countEntries(contents.packed))));
  const withOthers = new Set<number>();
  for (const [index, { entry, contents: { packed } }] of all.entries()) {
    groups.add(index, ...halvesOf(entry.inode));
    if (entry.device !== device) withOthers.add(index);
    for (let at = 0; at < packed.length; at = recordEnd(packed, at)) {
      if (isFed(packed, at)) groups.add(index, packed[at + INODE_WORD] ?? 0, packed[at + INODE_WORD + 1] ?? 0);
      else withOthers.add(index);
    }
  }
  return (changed) => {
    const indexes = groups.touchedBy(changed).union(withOthers);
    const touched = new Map(
      indexes.values().flatMap((index) => all[index] ? [all[index]] : []).map((each) => [each.path, each]),
    );
    const knownUnchanged: KnownUnchanged = (path) => {
      const packed = touched.get(path)?.contents.packed;
      return !packed ||
        ((at) => isFed(packed, at) && !changed.has(packed[at + INODE_WORD] ?? 0, packed[at + INODE_WORD + 1] ?? 0));
    };
    const ways = [...touched.keys(), ...ancestorsOf(touched.keys())];
    return { knownUnchanged, toVisit: new Set(ways.flatMap((path) => directories.get(path)?.entry ?? [])) };
  };
}

async function mountsAround(root: string): Promise<string> {
  return JSON.stringify((await readMounts()).filter(({ path }) => overlaps(path, root)));
}
