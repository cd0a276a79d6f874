import { type Entry, unpack } from "../../host/tree/entry.ts";
import { entriesOf, type Listing } from "../../host/tree/listing.ts";
import { baseName, parentPath, type Raw } from "../../host/tree/raw-path.ts";
import type { StoredListing } from "../../points/listing-store.ts";
import { sum } from "../../quantities.ts";

/** Keeping Kopia away from a file takes two more calls, in which it could have hashed about this much. */
const WORTH_SKIPPING_BYTES = 256e6;

/**
 * Large files that changed at the last stop, and have changed since. They will be hashed from the spool after this stop
 * too, so a warm pass would read them for nothing.
 */
export function restlessFiles(listing: Listing, stored: StoredListing): Map<Raw, Entry> {
  const restless = new Map<Raw, Entry>();
  for (const path of stored.changedAtStop) {
    const isIt = ({ name }: Entry): boolean => name === baseName(path);
    const [contents, packed] = [
      listing.directories.get(parentPath(path))?.contents,
      stored.packings.get(parentPath(path)),
    ];
    const [now, before] = [contents && entriesOf(contents).find(isIt), packed && unpack(packed).find(isIt)];
    if (now?.type === "file" && now.mtime !== before?.mtime) restless.set(path, now);
  }
  return sum(restless.values().map(({ size }) => size)) >= WORTH_SKIPPING_BYTES ? restless : new Map();
}
