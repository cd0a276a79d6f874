import { Failure } from "../errors.ts";
import { guarded, isProxied } from "../host/guard/guarded.ts";
import { type Descriptor, ERRNO, SystemError, unlessGone } from "../host/libc.ts";
import { childPath, namesByParent, type Raw, toRaw, toText } from "../host/raw-path.ts";
import { count } from "../quantities.ts";
import { Cursor } from "./cursor.ts";
import { packDirectory } from "./directory-reading.ts";
import { type Entry, samePacking, sameVersion, statOpen, unpack } from "./entry.ts";
import { type Omission, omissionRule, type Scope } from "./exclusion.ts";
import { differingEntries } from "./packing-difference.ts";

export const LIMITS = { pathBytes: 3800, depth: 512, entries: 50_000_000 };
export const SECOND = 1_000_000_000n;
const SMALL = { bytes: 32e6, entries: 2000 };
/** About 200 entries. */
const DECODED_WHOLE_WORDS = 5000;
const SLAB_WORDS = 256 * 1024;
/** A directory that packs to more than this, about 10,000 entries, is worth going through in parts. */
export const LARGE_PACKING_WORDS = 250_000;

/** Counted as Kopia counts: `size` is that of the regular files, and `dirs` includes the top one. */
export interface Totals {
  size: number;
  files: number;
  symlinks: number;
  dirs: number;
}

/** What a directory holds. Listings share this object for as long as nothing in the directory changes. */
export interface Contents {
  packed: Uint32Array;
  omitted: Map<Raw, Omission>;
  subdirectories: Entry[];
  /** Of this level alone. */
  totals: Totals;
  /** No entry has a later ctime. */
  newestChange: bigint;
}

export interface Directory {
  path: Raw;
  entry: Entry;
  contents: Contents;
}

export interface Listing {
  /** Parents before children. */
  directories: Map<Raw, Directory>;
  /** When the listing began, in nanoseconds. */
  takenAt: bigint;
}

/** Called between steps of long work, to let other work run and to notice an abort. */
export type Pace = () => Promise<void> | void;

/**
 * Whether a directory of an earlier listing is known to be as it was. Where that is known of only some of its entries,
 * the answer is the `isCurrent` of an `EarlierPacking`.
 */
export type KnownUnchanged = (path: Raw) => boolean | ((at: number) => boolean);

export interface ListOptions {
  pace?: Pace;
  earlier?: Listing;
  knownUnchanged?: KnownUnchanged;
  /** The entries of the directories of `earlier` at or below which something may have changed. No other is visited. */
  toVisit?: Set<Entry>;
  /** Called before a directory is read. */
  onOpen?: (path: Raw, directory: Descriptor) => void;
}

export function nowInNanoseconds(): bigint {
  return BigInt(Date.now()) * 1_000_000n;
}

/** Lists a tree without following links. What vanishes meanwhile is simply absent; any other error is thrown. */
export function listTree(realPath: string, scope: Scope, options: ListOptions = {}): Promise<Listing> {
  // All options but the pace only serve sources on local disks.
  return isProxied(realPath) ? listAfresh(realPath, scope, options.pace) : list(realPath, scope, options);
}

const listAfresh = guarded("listTree", (realPath, scope: Scope, pace?: Pace) => list(realPath, scope, { pace }));

async function list(realPath: string, scope: Scope, options: ListOptions): Promise<Listing> {
  const { toVisit } = options;
  const listing: Listing = {
    directories: new Map(toVisit && options.earlier?.directories),
    takenAt: nowInNanoseconds(),
  };
  const omit = omissionRule(scope);
  const elsewhere = namesByParent(scope.without.map(toRaw));
  const keep = sharedStore();
  const settledBefore = options.earlier ? trustedBefore(options.earlier) : 0n;
  using cursor = new Cursor(realPath);
  const pending = [{ path: "", entry: statOpen(cursor.root), depth: 0 }];
  let entries = 0;
  for (let next = pending.pop(); next; next = pending.pop()) {
    const { path, entry, depth } = next;
    if (depth > LIMITS.depth) throw overLimit(realPath, `directories more than ${LIMITS.depth} deep`);
    const before = options.earlier?.directories.get(path);
    const earlier = before?.contents;
    const isSameDirectory = before?.entry === entry ||
      before?.entry.inode === entry.inode && before.entry.device === entry.device;
    const known = isSameDirectory && (options.knownUnchanged?.(path) ?? false);
    let contents = known === true ? earlier : undefined;
    if (!contents) {
      const read = (): Uint32Array => {
        const directory = cursor.directory(path);
        options.onOpen?.(path, directory);
        const isUnwanted = (name: Raw): boolean =>
          omit(childPath(path, name), { name, type: "directory" }) !== undefined;
        const selection = { only: scope.only, unexamined: elsewhere.get(path), isUnwanted };
        if (!before || typeof known !== "function") return packDirectory(directory, selection);
        const { packed } = before.contents;
        const now = statOpen(directory);
        const hasSameNames = packed.length > LARGE_PACKING_WORDS && sameVersion(before.entry, now) &&
          now.ctime < settledBefore;
        return packDirectory(directory, { ...selection, earlier: { packed, hasSameNames, isCurrent: known } });
      };
      const packed = path === "" ? read() : unlessGone(read) ?? new Uint32Array();
      if (scope.only !== undefined && packed.length === 0) {
        throw new SystemError(ERRNO.ENOENT, "examine", `${cursor.root.label}/${scope.only}`);
      }
      contents = earlier && samePacking(earlier.packed, packed)
        ? earlier
        : describe(realPath, path, keep(packed), omit, earlier);
    }
    const isAsBefore = before?.entry === entry && before.contents === contents;
    const directory = isAsBefore ? before : { path, entry, contents };
    listing.directories.set(directory.path, directory);
    const children = toVisit && before ? childrenToVisit(listing, before, contents, toVisit) : contents.subdirectories;
    entries += contents.totals.files + contents.totals.symlinks + 1;
    if (entries > LIMITS.entries) throw overLimit(realPath, `more than ${count(LIMITS.entries, "entry", "entries")}`);
    for (const child of children.toReversed()) {
      pending.push({ path: childPath(path, child.name), entry: child, depth: depth + 1 });
    }
    await options.pace?.();
  }
  return listing;
}

/** For a `listing` that began as a copy of the earlier one. It loses the subdirectories that have gone. */
function childrenToVisit(listing: Listing, before: Directory, now: Contents, toVisit: Set<Entry>): Entry[] {
  if (before.contents === now) return now.subdirectories.filter((child) => toVisit.has(child));
  const gone = new Set(before.contents.subdirectories);
  const children = now.subdirectories.filter((child) => !gone.delete(child) || toVisit.has(child));
  const forget = (path: Raw): void => {
    for (const { name } of listing.directories.get(path)?.contents.subdirectories ?? []) forget(childPath(path, name));
    listing.directories.delete(path);
  };
  const names = new Set(children.map(({ name }) => name));
  for (const { name } of gone) if (!names.has(name)) forget(childPath(before.path, name));
  return children;
}

const NOTHING_OMITTED = new Map<Raw, Omission>();

/**
 * What a packed directory holds. With its `earlier` contents, a large one is decoded only where it differs. `root` is
 * only for messages.
 */
export function describe(
  root: string,
  path: Raw,
  packed: Uint32Array,
  omit: ReturnType<typeof omissionRule>,
  earlier?: Contents,
): Contents {
  const totals = { size: 0, files: 0, symlinks: 0, dirs: 1 };
  const contents: Contents = { packed, omitted: NOTHING_OMITTED, subdirectories: [], totals, newestChange: 0n };
  const tally = ({ type, size }: Entry, sign: number): void => {
    if (type === "symlink") totals.symlinks += sign;
    else if (type === "file") [totals.files, totals.size] = [totals.files + sign, totals.size + sign * size];
  };
  const add = (entry: Entry): void => {
    const entryPath = childPath(path, entry.name);
    const omission = omit(entryPath, entry);
    if (omission) {
      if (contents.omitted === NOTHING_OMITTED) contents.omitted = new Map();
      return void contents.omitted.set(entry.name, omission);
    }
    if (entryPath.length > LIMITS.pathBytes) {
      throw overLimit(root, `a path of more than ${LIMITS.pathBytes} bytes, below ${toText(path.slice(0, 60))}`);
    }
    if (entry.ctime > contents.newestChange) contents.newestChange = entry.ctime;
    if (entry.type === "directory") contents.subdirectories.push(entry);
    tally(entry, 1);
  };
  if (!earlier || packed.length <= DECODED_WHOLE_WORDS) {
    for (const entry of unpack(packed)) add(entry);
    return contents;
  }
  const pairs = differingEntries(earlier.packed, packed);
  const replaced = new Set(pairs.flatMap(({ before }) => before?.name ?? []));
  Object.assign(totals, earlier.totals);
  contents.newestChange = earlier.newestChange;
  contents.omitted = new Map(earlier.omitted);
  contents.subdirectories = earlier.subdirectories.filter(({ name }) => !replaced.has(name));
  for (const { before, now } of pairs) {
    if (before && !contents.omitted.delete(before.name)) tally(before, -1);
    if (now) add(now);
  }
  return contents;
}

/** Copies packings into memory that the comparing threads can read too. */
export function sharedStore(): (packed: Uint32Array) => Uint32Array {
  let free = new Uint32Array(new SharedArrayBuffer(0));
  return (packed) => {
    if (packed.length > free.length) {
      free = new Uint32Array(new SharedArrayBuffer(4 * Math.max(packed.length, SLAB_WORDS)));
    }
    const kept = free.subarray(0, packed.length);
    free = free.subarray(packed.length);
    kept.set(packed);
    return kept;
  };
}

function overLimit(root: string, what: string): Failure {
  return new Failure(
    `${root} holds ${what}, which is past the limit`,
    "Remove that part, or add it to exclude_patterns.",
  );
}

/** A directory's entries that belong to the source. */
export function* entriesOf({ packed, omitted }: Contents): Generator<Entry> {
  for (const entry of unpack(packed)) if (!omitted.has(entry.name)) yield entry;
}

/** A directory's entries with their paths. The top directory also has itself, as the empty path. */
export function* pathsIn({ path, entry, contents }: Directory): Generator<[Raw, Entry]> {
  if (path === "") yield [path, entry];
  for (const child of entriesOf(contents)) yield [childPath(path, child.name), child];
}

export function* omittedPaths(listing: Listing): Generator<[Raw, Omission]> {
  for (const { path, contents } of listing.directories.values()) {
    for (const [name, omission] of contents.omitted) yield [childPath(path, name), omission];
  }
}

export function addTotals(sum: Totals, more: Totals): Totals {
  return {
    size: sum.size + more.size,
    files: sum.files + more.files,
    symlinks: sum.symlinks + more.symlinks,
    dirs: sum.dirs + more.dirs,
  };
}

export function sameTotals(a: Totals, b: Totals): boolean {
  return a.size === b.size && a.files === b.files && a.symlinks === b.symlinks && a.dirs === b.dirs;
}

export function totalsOf(listing: Listing): Totals {
  return listing.directories.values().map(({ contents }) => contents.totals).reduce(addTotals);
}

/** The step of the filesystem's clock, with a margin. Some filesystems keep whole seconds only. */
export function tickOf({ directories }: Listing): bigint {
  return (directories.get("")?.entry.ctime ?? 0n) % SECOND === 0n ? SECOND + SECOND / 10n : SECOND / 50n;
}

/** A file with an earlier ctime cannot have changed again within the tick in which it was listed. */
export function trustedBefore(listing: Listing): bigint {
  return listing.takenAt - tickOf(listing);
}

/** Copying such a source whole is cheaper than a second Kopia call. */
export function isSmall({ size, files, symlinks, dirs }: Totals): boolean {
  return size <= SMALL.bytes && files + symlinks + dirs <= SMALL.entries;
}
