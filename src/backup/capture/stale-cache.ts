import { childPath, namesByParent, type Raw } from "../../host/raw-path.ts";
import type { StoredListing } from "../../points/listing-store.ts";
import type { Entry } from "../../tree/entry.ts";
import type { Listing, Pace } from "../../tree/listing.ts";
import { differingEntries } from "../../tree/packing-difference.ts";

/** The files that Kopia's cache would take for unchanged, by mtime and size, although they may not be. */
export async function staleInCache(listing: Listing, stored: StoredListing, pace: Pace): Promise<Map<Raw, Entry>> {
  const stale = new Map<Raw, Entry>();
  const unsureNames = namesByParent(stored.unsure);
  for (const { path, contents } of listing.directories.values()) {
    const packed = stored.packings.get(path);
    if (!packed) continue;
    const also = { changedFrom: stored.trustedBefore, names: unsureNames.get(path) };
    for (const { before, now } of differingEntries(packed, contents.packed, also)) {
      if (!before || !now || now.type !== "file" && now.type !== "symlink" || contents.omitted.has(now.name)) continue;
      const looksSame = before.mtime === now.mtime && before.size === now.size;
      const isSame = before.inode === now.inode && before.ctime === now.ctime && now.ctime < stored.trustedBefore;
      if (looksSame && !isSame || also.names?.has(now.name)) stale.set(childPath(path, now.name), now);
    }
    await pace();
  }
  return stale;
}
