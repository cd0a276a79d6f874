// The spool's reading of a source, apart from its bookkeeping, so that it can run in a mount's proxy.
import { guarded } from "../../host/guard/guarded.ts";
import { check, type Descriptor, libc, OPEN, unlessGone } from "../../host/libc.ts";
import type { Raw } from "../../host/raw-path.ts";
import { type Attributes, readAttributes, readLink } from "../../tree/attributes.ts";
import { copyContent, openRegularFile, reflinkFile } from "../../tree/content.ts";
import { Cursor, openDirectory, type Place } from "../../tree/cursor.ts";
import { type Entry, sameVersion, statOpen } from "../../tree/entry.ts";
import type { Pace } from "../../tree/listing.ts";
import { entryAt } from "../../tree/names.ts";

const WORTH_PATCHING_BYTES = 1e6;

/** One entry as the spool holds it. A regular file's content is in the spool's file that is named by `keyOf`. */
export interface Spooled {
  /** The entry as it was spooled, which in a live source need not be as it was listed. */
  entry: Entry;
  attributes: Attributes | undefined;
  linkTarget?: Raw;
  /** It stands for the listed version only if its ctime is before this. 0 if it changed while it was spooled. */
  trustedBefore: bigint;
}

interface SpoolRequest {
  entries: Map<Raw, Entry>;
  /** The directory for the files' contents. */
  into: string;
  clones: boolean;
  trustedBefore: bigint;
}

interface Taken {
  /** By `keyOf`. Undefined for an entry that has gone. */
  spooled: Map<string, Spooled | undefined>;
  /** The paths that were no longer as listed. */
  unsure: Raw[];
}

export function keyOf({ device, inode, type }: Entry): string {
  return `${device}:${inode}:${type}`;
}

export function standsFor(spooled: Spooled | undefined, entry: Entry): boolean {
  return spooled !== undefined && sameVersion(spooled.entry, entry) && entry.ctime < spooled.trustedBefore;
}

/** As `copyContent`, for the spool's file of that key. */
type Copier = (key: string, ...rest: Parameters<typeof copyContent>) => Promise<number>;

/** With a `copier`, which no proxy can be given, `root` must be on a local disk. */
export async function spoolEntriesHere(
  root: string,
  { entries, into, clones, trustedBefore }: SpoolRequest,
  pace: Pace = () => {},
  copier: Copier = (_key, ...rest) => copyContent(...rest),
): Promise<Taken> {
  const taken: Taken = { spooled: new Map(), unsure: [] };
  using cursor = new Cursor(root);
  using contents = openDirectory(into);
  for (const [path, listed] of entries) {
    if (standsFor(taken.spooled.get(keyOf(listed)), listed)) continue;
    const place = unlessGone(() => cursor.place(path));
    const spooled = place && await spoolEntry(place, listed, contents, clones, copier, pace);
    const after = place && entryAt(place);
    const intact = spooled && after && sameVersion(spooled.entry, listed) && sameVersion(after, listed);
    taken.spooled.set(keyOf(listed), spooled && { ...spooled, trustedBefore: intact ? trustedBefore : 0n });
    if (!intact) taken.unsure.push(path);
    await pace();
  }
  return taken;
}

export const spoolEntries = guarded(
  "spoolEntries",
  (root, request: SpoolRequest, pace?: Pace) => spoolEntriesHere(root, request, pace),
);

async function spoolEntry(
  place: Place,
  listed: Entry,
  contents: Descriptor,
  clones: boolean,
  copier: Copier,
  pace: Pace,
): Promise<Omit<Spooled, "trustedBefore"> | undefined> {
  const details = unlessGone(() => ({
    attributes: readAttributes(place, listed),
    linkTarget: listed.type === "symlink" ? readLink(place) : undefined,
  }));
  if (!details || listed.type !== "file") return details && { entry: listed, ...details };
  using original = unlessGone(() => openRegularFile(place));
  if (!original) return undefined;
  const entry = statOpen(original);
  using file = contents.open(keyOf(listed), OPEN.readWrite | OPEN.create, 0o600);
  if ((clones || entry.size < WORTH_PATCHING_BYTES) && statOpen(file).size > 0) {
    check(libc.ftruncate(file.fd, 0n), "write", file.label);
  }
  const cloned = clones && reflinkFile(original, file);
  const size = cloned ? statOpen(file).size : await copier(keyOf(listed), original, file, entry.size, pace);
  return { entry: { ...entry, size }, ...details };
}
