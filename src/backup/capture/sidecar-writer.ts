import { dirname } from "node:path";
import { makePrivateDirectory } from "../../host/files.ts";
import type { Raw } from "../../host/raw-path.ts";
import { MANY_WITH_ATTRIBUTES } from "../../points/listing-store.ts";
import { fitsKopiaTime, isAwkwardName, sidecarLine, type SidecarRecord, storedName } from "../../points/sidecar.ts";
import type { Attributes } from "../../tree/attributes.ts";
import { type Entry, isNode } from "../../tree/entry.ts";
import { type Listing, type Pace, pathsIn } from "../../tree/listing.ts";

const CHARACTERS_PER_WRITE = 1 << 20;

export interface SidecarFacts {
  /** How many bytes of the files are holes. */
  holeBytes: number;
  /** The entries that have attributes, unless there are very many. */
  withAttributes: Raw[] | undefined;
}

/** Writes what Kopia drops of a listing. */
export async function writeSidecar(
  file: string,
  listing: Listing,
  withRoot: boolean,
  attributesOf: (path: Raw, entry: Entry) => Attributes | undefined,
  pace: Pace,
): Promise<SidecarFacts> {
  await makePrivateDirectory(dirname(file));
  const firstPaths = new Map<string, Raw>();
  const withAttributes: Raw[] = [];
  let [pending, holeBytes] = ["", 0];
  const flush = (): Promise<void> => Deno.writeTextFile(file, pending, { append: true, mode: 0o600 });
  for (const directory of listing.directories.values()) {
    for (const [path, entry] of pathsIn(directory)) {
      if (path === "" && !withRoot) continue;
      const attributes = attributesOf(path, entry);
      const linked = entry.type !== "directory" && entry.links > 1;
      const awkward = isAwkwardName(entry.name);
      if (entry.type === "file" && !attributes && !linked && !awkward && fitsKopiaTime(entry.mtime)) continue;
      const { type, mode, uid, gid, mtime } = entry;
      const record: SidecarRecord = { path, type, mode, uid, gid, mtime, ...attributes };
      if (awkward) record.stored_as = storedName(entry.name);
      if (type === "char" || type === "block") record.device = [entry.major, entry.minor];
      if (linked) record.same_as = earlierName(firstPaths, entry, path);
      if (linked && type === "file" && record.same_as === undefined) {
        record.inode = { id: `${entry.device}:${entry.inode}`, size: entry.size };
      }
      if (attributes && withAttributes.length < MANY_WITH_ATTRIBUTES) withAttributes.push(path);
      if (attributes?.holes) holeBytes += Math.max(1, entry.size - entry.allocated);
      pending += sidecarLine(record);
    }
    if (pending.length > CHARACTERS_PER_WRITE) await flush().then(() => pending = "");
    await pace();
  }
  await flush();
  return { holeBytes, withAttributes: withAttributes.length < MANY_WITH_ATTRIBUTES ? withAttributes : undefined };
}

/** The sidecar of a tar, which keeps everything but hard links between FIFOs and between devices. */
export async function writeNodeLinks(file: string, listing: Listing): Promise<void> {
  const firstPaths = new Map<string, Raw>();
  const lines = listing.directories.values().flatMap((directory) =>
    pathsIn(directory).filter(([, { type }]) => isNode(type)).flatMap(([path, entry]) => {
      const same_as = earlierName(firstPaths, entry, path);
      return same_as === undefined
        ? []
        : [sidecarLine({ ...entry, inode: undefined, device: undefined, path, same_as })];
    })
  );
  await makePrivateDirectory(dirname(file));
  await Deno.writeTextFile(file, [...lines].join(""), { mode: 0o600 });
}

/** The path under which this inode was first met, if that is another. */
function earlierName(firstPaths: Map<string, Raw>, { device, inode }: Entry, path: Raw): Raw | undefined {
  const first = firstPaths.get(`${device}:${inode}`);
  if (first === undefined) firstPaths.set(`${device}:${inode}`, path);
  return first;
}
