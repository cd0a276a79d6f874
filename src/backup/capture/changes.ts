// Compares two listings of a source, to find what has changed between them.
import { childPath, namesByParent, parentPath, type Raw } from "../../host/raw-path.ts";
import { type Entry, sameVersion } from "../../tree/entry.ts";
import { type Directory, entriesOf, type Listing } from "../../tree/listing.ts";
import { differingEntries } from "../../tree/packing-difference.ts";

export interface Baseline {
  listing: Listing;
  /** An entry with a later ctime may have changed again unseen. */
  trustedBefore: bigint;
  /** These paths, and all below them, count as changed. */
  unusable: Set<Raw>;
  /** Directories renamed since the baseline. Undefined if that is not known. */
  moved: Set<Raw> | undefined;
}

/** The entries of `current`, directories included, that cannot be taken from the baseline. With none, all of them. */
export function changedEntries(current: Listing, baseline: Baseline | undefined): Map<Raw, Entry> {
  const changed = new Map<Raw, Entry>();
  const distrusted = new Set<Raw>();
  const unusableNames = namesByParent(baseline?.unusable ?? []);
  const isIntact = (earlier: Entry | undefined, now: Entry): boolean =>
    earlier !== undefined && (earlier === now || sameVersion(earlier, now)) &&
    now.ctime < (baseline?.trustedBefore ?? 0n);
  for (const directory of current.directories.values()) {
    const { path, entry, contents } = directory;
    const before = baseline?.listing.directories.get(path);
    if (
      !baseline || before?.entry.inode !== entry.inode || baseline.unusable.has(path) ||
      path !== "" && distrusted.size > 0 && distrusted.has(parentPath(path)) || wasMoved(directory, current, baseline)
    ) {
      distrusted.add(path);
      changed.set(path, entry);
      for (const child of entriesOf(contents)) changed.set(childPath(path, child.name), child);
      continue;
    }
    if (!isIntact(before.entry, entry)) changed.set(path, entry);
    const names = unusableNames.get(path);
    if (contents === before.contents && contents.newestChange < baseline.trustedBefore && !names) continue;
    const also = { changedFrom: baseline.trustedBefore, names };
    for (const { before: earlier, now } of differingEntries(before.contents.packed, contents.packed, also)) {
      if (!now || contents.omitted.has(now.name)) continue;
      if (!isIntact(earlier, now) || names?.has(now.name)) changed.set(childPath(path, now.name), now);
    }
  }
  return changed;
}

/** Without the watch, a rename can only be suspected: it moves the ctime of the directory and of its parent. */
function wasMoved({ path }: Directory, current: Listing, baseline: Baseline): boolean {
  if (baseline.moved) return baseline.moved.has(path);
  const touched = (each: Raw): boolean => {
    const ctime = current.directories.get(each)?.entry.ctime ?? 0n;
    return ctime !== baseline.listing.directories.get(each)?.entry.ctime || ctime >= baseline.trustedBefore;
  };
  return path !== "" && touched(path) && touched(parentPath(path));
}
