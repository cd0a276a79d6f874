import { dirname } from "node:path";
import { makePrivateDirectory } from "../../host/files.ts";
import type { Attributes } from "../../host/tree/attributes.ts";
import type { Entry } from "../../host/tree/entry.ts";
import { entriesOf, type Listing, type Pace } from "../../host/tree/listing.ts";
import { childPath, type Raw } from "../../host/tree/raw-path.ts";
import { fitsKopiaTime, isAwkwardName, sidecarLine, type SidecarRecord, storedName } from "../../points/sidecar.ts";

const CHARACTERS_PER_WRITE = 1 << 20;

/** Writes what Kopia drops of a listing, and returns how many bytes of its files are holes. */
export async function writeSidecar(
  file: string,
  listing: Listing,
  withRoot: boolean,
  attributesOf: (path: Raw, entry: Entry) => Attributes | undefined,
  pace: Pace,
): Promise<number> {
  await makePrivateDirectory(dirname(file));
  const firstPaths = new Map<string, Raw>();
  let [pending, holeBytes] = ["", 0];
  const flush = (): Promise<void> => Deno.writeTextFile(file, pending, { append: true, mode: 0o600 });
  for (const directory of listing.directories.values()) {
    const top = directory.path === "" && withRoot ? [directory.entry] : [];
    for (const entry of [...top, ...entriesOf(directory.contents)]) {
      const path = childPath(directory.path, entry.name);
      const attributes = attributesOf(path, entry);
      const linked = entry.type !== "directory" && entry.links > 1;
      const awkward = isAwkwardName(entry.name);
      if (entry.type === "file" && !attributes && !linked && !awkward && fitsKopiaTime(entry.mtime)) continue;
      const { type, mode, uid, gid, mtime } = entry;
      const record: SidecarRecord = { path, type, mode, uid, gid, mtime, ...attributes };
      if (awkward) record.stored_as = storedName(entry.name);
      if (type === "char" || type === "block") record.device = [entry.major, entry.minor];
      if (linked) {
        const inode = `${entry.device}:${entry.inode}`;
        record.same_as = firstPaths.get(inode);
        if (record.same_as === undefined) firstPaths.set(inode, path);
      }
      if (attributes?.holes) holeBytes += Math.max(1, entry.size - entry.allocated);
      pending += sidecarLine(record);
    }
    if (pending.length > CHARACTERS_PER_WRITE) await flush().then(() => pending = "");
    await pace();
  }
  await flush();
  return holeBytes;
}
