import { setMetadata, setModificationTime } from "../host/tree/attributes.ts";
import { type Extent, fillHoles, openRegularFile } from "../host/tree/content.ts";
import { Cursor, type Place } from "../host/tree/cursor.ts";
import { statEntry, statOpen } from "../host/tree/entry.ts";
import { OPEN, unlessGone } from "../host/tree/libc.ts";
import { entriesOf, type Listing, listTree } from "../host/tree/listing.ts";
import { entryAt, makeHardLink, makeNode, rename, unlink } from "../host/tree/names.ts";
import { childPath, type Raw } from "../host/tree/raw-path.ts";
import type { SavedSource } from "../points/recipe.ts";
import { readSidecar, type SidecarRecord } from "../points/sidecar.ts";

/** Gives a tree that has just been fetched what Kopia or tar drops. Returns the attributes that had no place. */
export async function applySidecar(root: string, source: SavedSource): Promise<Raw[]> {
  if (!source.sidecar) return [];
  const attempt = (work: () => void): void => source.live ? unlessGone(work) : work();
  using cursor = new Cursor(root);
  using linkCursor = new Cursor(root);
  const holes = new Map<Raw, Extent[]>();
  for await (const record of readSidecar(source.sidecar)) {
    if (record.holes) holes.set(record.path, record.holes);
    attempt(() => restoreName(cursor.place(record.path), record, linkCursor));
  }
  if (source.allocated_bytes !== undefined) {
    fillFalseHoles(cursor, await listTree(root, { exclude_patterns: [], without: [] }), holes);
  }
  const unsupported = new Set<Raw>();
  // A second pass, because making a name moves its directory's time, and inherits its default ACL.
  for await (const record of readSidecar(source.sidecar)) {
    if (record.same_as === undefined) {
      attempt(() => setMetadata(cursor.place(record.path), record).forEach((name) => unsupported.add(name)));
    }
  }
  return [...unsupported];
}

function restoreName(place: Place, record: SidecarRecord, linkCursor: Cursor): void {
  const isNode = ["fifo", "char", "block"].includes(record.type);
  if (record.stored_as !== undefined && !isNode) rename({ ...place, name: record.stored_as }, place);
  const original = record.same_as === undefined ? undefined : linkCursor.place(record.same_as);
  if (original) {
    statEntry(original);
    const { mtime } = statOpen(place.directory);
    if (entryAt(place)) unlink(place);
    makeHardLink(original, place);
    setModificationTime({ ...place, name: "." }, mtime);
  } else if (isNode) {
    const [major = 0, minor = 0] = record.device ?? [];
    makeNode(place, { type: record.type, major, minor });
  }
}

/** Told to write sparse files, Kopia makes a hole of every run of zeros, also in a preallocated log. */
function fillFalseHoles(cursor: Cursor, listing: Listing, holes: Map<Raw, Extent[]>): void {
  for (const directory of listing.directories.values()) {
    for (const entry of entriesOf(directory.contents).filter(({ type }) => type === "file")) {
      const path = childPath(directory.path, entry.name);
      if (entry.allocated >= entry.size) continue;
      const place = cursor.place(path);
      using file = openRegularFile(place, OPEN.readWrite);
      fillHoles(file, entry.size, holes.get(path) ?? []);
      setModificationTime(place, entry.mtime);
    }
  }
}
