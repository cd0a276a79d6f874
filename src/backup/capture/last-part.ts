// What has changed in a source since its last part was saved, and whether that is too little for Kopia to walk it all.
import { baseName, parentPath, type Raw } from "../../host/raw-path.ts";
import { shortHash } from "../../host/state.ts";
import type { StoredEntry } from "../../kopia/snapshots.ts";
import { modeOf, timeOf } from "../../points/browse/snapshot-tree.ts";
import type { StoredListing } from "../../points/listing-store.ts";
import { sum } from "../../quantities.ts";
import { type Entry, samePacking, unpack } from "../../tree/entry.ts";
import type { Scope } from "../../tree/exclusion.ts";
import { type Directory, type Listing, totalsOf } from "../../tree/listing.ts";
import { entriesToAssemble } from "./assembly.ts";
import { type Baseline, changedEntries } from "./changes.ts";

/** Rough times, in milliseconds. Only their ratios matter. */
const COST = { kopiaCall: 350, walkedEntry: 0.025, placeholder: 0.1, spooledByte: 1.5e-6 };

export interface SinceLastPart {
  /** The source as that part holds it. */
  baseline: Baseline;
  changed: Map<Raw, Entry>;
}

/** A stored listing has the entries that were left out too, so it describes its part only under the same scope. */
export function scopeMark({ exclude_patterns, without }: Scope): string {
  return shortHash(JSON.stringify([exclude_patterns, without.toSorted()]));
}

/** `root` is the top of the part that `stored` describes. */
export function sinceLastPart(listing: Listing, stored: StoredListing, root: StoredEntry): SinceLastPart {
  const directories = new Map<Raw, Directory>();
  const storedSubdirectories = new Map<Raw, Map<Raw, Entry>>();
  for (const now of listing.directories.values()) {
    const { path, contents } = now;
    const packed = stored.packings.get(path);
    if (!packed) continue;
    const isSame = samePacking(packed, contents.packed);
    if (!isSame) storedSubdirectories.set(path, subdirectoriesIn(packed));
    let entry: Entry | undefined = now.entry;
    if (path === "") entry = isSame && hasMetadataOf(root, entry) ? entry : { ...entry, ctime: 0n };
    else if (storedSubdirectories.has(parentPath(path))) {
      entry = storedSubdirectories.get(parentPath(path))?.get(baseName(path));
    }
    if (entry) directories.set(path, { path, entry, contents: isSame ? contents : { ...contents, packed } });
  }
  const { trustedBefore, unsure } = stored;
  // A rename matters only while Kopia reads by path, and that part has long been read.
  const moved = new Set<Raw>();
  const baseline = {
    listing: { directories, takenAt: trustedBefore },
    trustedBefore,
    unusable: new Set(unsure),
    moved,
  };
  return { baseline, changed: changedEntries(listing, baseline) };
}

/** Whether spooling the changes is quicker than a walk by Kopia. The `busy` files are spooled either way. */
export function isQuickerToSpool(listing: Listing, changed: Map<Raw, Entry>, busy: Set<Raw>): boolean {
  const bytes = sum(changed.entries().map(([path, { size }]) => busy.has(path) ? 0 : size));
  const levels = changed.keys().reduce((deepest, path) => Math.max(deepest, path.split("/").length), 0);
  const spooling = levels * COST.kopiaCall + (changed.size + entriesToAssemble(listing, changed)) * COST.placeholder +
    bytes * COST.spooledByte;
  const { files, symlinks, dirs } = totalsOf(listing);
  // Keeping Kopia away from a file takes two calls, and the tree is assembled all the same.
  const detour = busy.size > 0 ? 4 * COST.kopiaCall : 0;
  return spooling < (files + symlinks + dirs) * COST.walkedEntry + detour;
}

function subdirectoriesIn(packed: Uint32Array): Map<Raw, Entry> {
  return new Map(unpack(packed).filter(({ type }) => type === "directory").map((entry) => [entry.name, entry]));
}

function hasMetadataOf(root: StoredEntry, { mode, uid, gid, mtime }: Entry): boolean {
  return modeOf(root) === mode && root.uid === uid && root.gid === gid && timeOf(root) === mtime;
}
