// What we know of the files in a target without reading them: an entry whose inode and change time are those of a stored
// listing has the content that the listing's snapshot has for it. Size and modification time prove nothing.
import { childPath, parentPath, type Raw } from "../../host/raw-path.ts";
import type { Repository } from "../../kopia/repository.ts";
import { type Snapshot, sourceOf } from "../../kopia/snapshots.ts";
import { dataPartsOf } from "../../points/libraries.ts";
import { loadListing, type StoredListing } from "../../points/listing-store.ts";
import type { RestorePoint, SavedSource } from "../../points/restore-point.ts";
import { type Entry, samePacking, sameVersion, unpack } from "../../tree/entry.ts";
import { type Directory, entriesOf, type Listing } from "../../tree/listing.ts";
import { differingEntries } from "../../tree/packing-difference.ts";

/** Fetching an entry takes about as long as fetching this much more of one. */
const BYTES_PER_ENTRY = 20_000;

export interface KnownState {
  listing: StoredListing;
  snapshot: Snapshot;
}

/** The name under which a restore leaves the listing of a target. A backup's is under its Kopia source. */
export function restoredListingOf(root: string): string {
  return `restored:${root}`;
}

/** This target's listings, from any unit's backup or from a restore, whose snapshots are still there. */
export async function findKnownStates(
  repository: Repository,
  points: RestorePoint[],
  { name }: SavedSource,
  root: string,
): Promise<KnownState[]> {
  const parts = points.flatMap(dataPartsOf);
  const sources = parts.filter(({ tags }) => (tags.volume ?? tags.bind_source) === name)
    // A move takes the snapshots to another host, and leaves the listings.
    .flatMap((part) => [sourceOf(part), `${repository.user}@${repository.host}:${part.source.path}`]);
  const states: KnownState[] = [];
  for (const source of new Set([...sources, restoredListingOf(root)])) {
    const listing = await loadListing(repository, source);
    const snapshot = listing && parts.find(({ tags }) => tags.part === listing.part);
    if (snapshot) states.push({ listing, snapshot });
  }
  return states;
}

/** The state that knows most of `present`. */
export function bestOf(states: KnownState[], present: Listing): KnownState | undefined {
  if (states.length < 2) return states[0];
  const weights = states.map(({ listing }) => weightOf(present, listing));
  return states[weights.indexOf(Math.max(...weights))];
}

function weightOf({ directories }: Listing, listing: StoredListing): number {
  const unsure = new Set(listing.unsure);
  const withUnsure = new Set(listing.unsure.map(parentPath));
  let weight = 0;
  for (const directory of directories.values()) {
    const { packed, newestChange, totals } = directory.contents;
    const listed = !withUnsure.has(directory.path) && listing.packings.get(directory.path);
    // Most directories are as they were listed, and need not be unpacked.
    if (listed && samePacking(listed, packed) && newestChange < listing.trustedBefore) {
      weight += totals.size + totals.files * BYTES_PER_ENTRY;
      continue;
    }
    for (const [, { size }, isKnown] of judgeEntries(directory, listing, unsure)) {
      if (isKnown) weight += size + BYTES_PER_ENTRY;
    }
  }
  return weight;
}

/** Tells, for each of a directory's entries, whether it is still the one that was listed. */
export function* judgeEntries(
  { path, contents }: Directory,
  listing: StoredListing | undefined,
  unsure: Set<Raw>,
): Generator<[path: Raw, entry: Entry, isKnown: boolean]> {
  const packed = listing?.packings.get(path);
  const isSame = packed !== undefined && samePacking(packed, contents.packed);
  const listed = new Map(packed && !isSame ? unpack(packed).map((entry) => [entry.name, entry]) : []);
  for (const entry of entriesOf(contents)) {
    const before = isSame ? entry : listed.get(entry.name);
    const entryPath = childPath(path, entry.name);
    yield [entryPath, entry, isAsListed(listing, before, entry) && !unsure.has(entryPath)];
  }
}

/**
 * Like `judgeEntries`, but passes over plain files and symlinks that are known, unless they are among `names`.
 * It takes an `unsure` one for known, if that is not among them.
 */
export function judgeNotableEntries(
  { path, contents }: Directory,
  listing: StoredListing | undefined,
  unsure: Set<Raw>,
  names: Set<Raw> | undefined,
): [path: Raw, entry: Entry, isKnown: boolean][] {
  const also = { changedFrom: listing?.trustedBefore, names, unusual: true };
  const packed = listing?.packings.get(path) ?? new Uint32Array();
  return differingEntries(packed, contents.packed, also).flatMap(({ before, now }) => {
    if (!now || contents.omitted.has(now.name)) return [];
    const entryPath = childPath(path, now.name);
    return [[entryPath, now, isAsListed(listing, before, now) && !unsure.has(entryPath)]];
  });
}

function isAsListed(listing: StoredListing | undefined, before: Entry | undefined, now: Entry): boolean {
  return listing !== undefined && before !== undefined && sameVersion(before, now) && now.ctime < listing.trustedBefore;
}
