// Compares a target with a saved source. Where the known state's snapshot has the same directory, and nothing below it
// has changed since, that directory is not even read.
import { unlessGone } from "../../host/libc.ts";
import { ancestorsOf, baseName, childPath, namesByParent, parentPath, type Raw, toRaw } from "../../host/raw-path.ts";
import { isInPieces } from "../../kopia/pieces.ts";
import type { StoredEntry } from "../../kopia/snapshots.ts";
import { type SidecarRecord, storedName } from "../../points/sidecar.ts";
import { readAttributes } from "../../tree/attributes.ts";
import { Cursor } from "../../tree/cursor.ts";
import { countEntries, type Entry, isNode } from "../../tree/entry.ts";
import {
  addTotals,
  type Contents,
  entriesOf,
  LARGE_PACKING_WORDS,
  type Listing,
  type Pace,
  sameTotals,
  type Totals,
} from "../../tree/listing.ts";
import { differingEntries, entriesNamed } from "../../tree/packing-difference.ts";
import type { Difference, Wanted } from "./difference.ts";
import { judgeEntries, judgeNotableEntries, type KnownState } from "./known-state.ts";
import type { SavedEntry, SavedTree } from "./saved-tree.ts";

/** What the present entries are, as far as the listings and the sidecar tell. */
export interface Assessment {
  present: Listing;
  /** Entries that cannot stay, whatever the snapshots say. A directory among them is looked into. */
  doubtful: Set<Raw>;
  /** Of the other entries. */
  known: { entries: number; bytes: number };
}

export interface DifferencePlan {
  comparison: Comparison;
  /** As it was when the plan was made. */
  difference: Difference;
}

/** A large directory as a walk found it. The next walk, which may be in the window, looks only at what may differ. */
interface Walked {
  packed: Uint32Array;
  knownObject: string | undefined;
  /** The paths of its unchanged entries, but for directories. */
  settled: Set<Raw>;
  /** The other names that are wanted there. */
  open: Set<Raw>;
}

export class Comparison {
  /** Whether an entry's attributes are the saved ones holds for as long as it is known. */
  private readonly otherAttributes = new Set<Raw>();
  private readonly walked = new Map<Raw, Walked>();

  constructor(
    private readonly root: string,
    readonly saved: SavedTree,
    private readonly state: KnownState | undefined,
  ) {}

  /** Once, before the first assessment. */
  async readAttributes(present: Listing, pace: Pace): Promise<void> {
    const { listing } = this.state ?? {};
    const unsure = new Set(listing?.unsure);
    // Where the listing says which entries have attributes, all others are known to have none.
    const savedWith = this.saved.records.values().filter(({ xattrs, holes }) => xattrs ?? holes).map(({ path }) =>
      path
    );
    const only = listing?.withAttributes && new Set([...listing.withAttributes, ...savedWith]);
    const namesWith = only && namesByParent(only);
    using cursor = new Cursor(this.root);
    for (const directory of present.directories.values().filter(({ path }) => namesWith?.has(path) ?? true)) {
      const names = namesWith?.get(directory.path);
      const judged = names
        ? judgeNotableEntries(directory, listing, unsure, names)
        : judgeEntries(directory, listing, unsure);
      for (const [path, entry, isKnown] of judged) {
        if (!isKnown || only?.has(path) === false) continue;
        if (!hasAttributesOf(this.saved.records.get(path), entry, cursor, path)) this.otherAttributes.add(path);
      }
      await pace();
    }
  }

  /** Reads nothing, from the repository or the disk. */
  assess(present: Listing): Assessment {
    const doubtful = new Set<Raw>();
    const known = { entries: 0, bytes: 0 };
    const unsure = new Set(this.state?.listing.unsure);
    const linked = new Map<bigint, Raw[]>();
    const unseen = new Set(this.saved.records.keys());
    const notable = namesByParent([...unsure, ...unseen, ...this.otherAttributes]);
    for (const directory of present.directories.values()) {
      const { packed, omitted, totals } = directory.contents;
      if (omitted.values().some((why) => why === "socket")) doubtful.add(directory.path);
      known.entries += countEntries(packed) - omitted.size;
      known.bytes += totals.size;
      const names = notable.get(directory.path);
      for (const [path, entry, isKnown] of judgeNotableEntries(directory, this.state?.listing, unsure, names)) {
        const record = this.saved.records.get(path);
        unseen.delete(path);
        if (entry.type !== "directory" && entry.links > 1) linked.getOrInsert(entry.inode, []).push(path);
        if (!isKnown || this.otherAttributes.has(path) || (record ? !matches(entry, record) : isNode(entry.type))) {
          doubtful.add(path);
          known.entries--;
          if (entry.type === "file") known.bytes -= entry.size;
        }
      }
    }
    for (const path of unseen) doubtful.add(path);
    this.doubtOtherLinks([...linked.values()], doubtful);
    return { present, doubtful, known };
  }

  async compare({ present, doubtful }: Assessment): Promise<Difference> {
    while (true) {
      const difference = await this.walk(present, doubtful);
      // The names of one file stay together, or are all made anew.
      const torn = difference.entries.flatMap(({ path }) =>
        doubtful.has(path) ? [] : this.saved.namesOf.get(path) ?? []
      );
      if (torn.length === 0) return difference;
      for (const path of torn) doubtful.add(path);
    }
  }

  /** A file may stay only if it has just the names in this source that it had. Else an undo would share its inode. */
  private doubtOtherLinks(groups: Raw[][], doubtful: Set<Raw>): void {
    const intact = new Set<Raw[]>();
    for (const names of groups) {
      const saved = this.saved.namesOf.get(names[0] ?? "");
      const isSame = names.length === (saved?.length ?? 1) &&
        names.every((path) => this.saved.namesOf.get(path) === saved && !doubtful.has(path));
      if (!isSame) names.forEach((path) => doubtful.add(path));
      else if (saved) intact.add(saved);
    }
    for (const [path, names] of this.saved.namesOf) if (!intact.has(names)) doubtful.add(path);
  }

  private async walk(present: Listing, doubtful: Set<Raw>): Promise<Difference> {
    const { saved } = this;
    const difference: Difference = { present, unchanged: new Set(), directories: [], entries: [] };
    const aboveDoubts = ancestorsOf(doubtful);
    const doubtfulNames = namesByParent(doubtful);
    const totals = totalsBelow(present);
    type Pair = { wanted: SavedEntry; knownObject: string | undefined };
    for (
      let level: Pair[] = [{ wanted: saved.root, knownObject: this.state?.snapshot.rootEntry?.obj }];
      level.length > 0;
    ) {
      await saved.load(level.flatMap(({ wanted, knownObject }) => [wanted.object, knownObject]));
      const next: Pair[] = [];
      for (const { wanted: directory, knownObject } of level) {
        difference.directories.push(directory);
        const contents = present.directories.get(directory.path)?.contents;
        const { walked, only } = this.resume(directory.path, contents, knownObject, doubtfulNames.get(directory.path));
        const listed = !contents ? [] : only ? entriesNamed(contents.packed, only) : entriesOf(contents);
        const entries = new Map(Iterator.from(listed).map((entry) => [entry.name, entry]));
        const stored = new Map(saved.storedIn(knownObject, only).map((entry) => [toRaw(entry.name), entry]));
        for (const path of walked?.settled ?? []) difference.unchanged.add(path);
        for (const wanted of saved.childrenOf(directory, only)) {
          const { path } = wanted;
          const name = baseName(path);
          if ((contents?.omitted.get(name) ?? "socket") !== "socket") {
            walked?.open.add(name);
            continue;
          }
          const [entry, known] = [entries.get(name), stored.get(storedName(name))];
          const isSame = entry !== undefined && !doubtful.has(path) && matches(entry, wanted) &&
            known?.obj === wanted.object;
          if (isSame && wanted.type !== "directory") walked?.settled.add(path);
          else walked?.open.add(name);
          if (wanted.type !== "directory") {
            if (isSame) difference.unchanged.add(path);
            else difference.entries.push({ ...wanted, basis: doubtful.has(path) ? undefined : basisOf(entry, known) });
          } else if (isSame && !aboveDoubts.has(path) && hasTotals(totals.get(path), wanted.totals)) {
            difference.unchanged.add(path);
          } else {
            const knownObject = entry?.type === "directory" && known?.type === "d" ? known.obj : undefined;
            next.push({ wanted, knownObject });
          }
        }
      }
      level = next;
    }
    return difference;
  }

  /** For a large directory: the record that this walk completes, and the `only` names that it need look at. */
  private resume(
    path: Raw,
    contents: Contents | undefined,
    knownObject: string | undefined,
    doubtfulNames: Set<Raw> = new Set(),
  ): { walked?: Walked; only?: Set<Raw> } {
    if (!contents || contents.packed.length <= LARGE_PACKING_WORDS) return {};
    const earlier = this.walked.get(path);
    const walked: Walked = { packed: contents.packed, knownObject, settled: new Set(), open: new Set() };
    this.walked.set(path, walked);
    if (!earlier || earlier.knownObject !== knownObject) return { walked };
    const differing = differingEntries(earlier.packed, walked.packed).flatMap(({ before }) => before?.name ?? []);
    const only = new Set([...earlier.open, ...doubtfulNames, ...differing]);
    for (const name of only) earlier.settled.delete(childPath(path, name));
    walked.settled = earlier.settled;
    return { walked, only };
  }
}

function basisOf(entry: Entry | undefined, stored: StoredEntry | undefined): Wanted["basis"] {
  const isKnownAndLarge = entry?.type === "file" && stored?.type === "f" && stored.size === entry.size &&
    isInPieces(stored.obj);
  return isKnownAndLarge ? { entry, object: stored.obj } : undefined;
}

function matches(entry: Entry, { type, mode, uid, gid, mtime, device }: SidecarRecord): boolean {
  return entry.type === type && entry.mode === mode && entry.uid === uid && entry.gid === gid &&
    entry.mtime === mtime &&
    (!device || entry.major === device[0] && entry.minor === device[1]);
}

function hasAttributesOf(record: SidecarRecord | undefined, entry: Entry, cursor: Cursor, path: Raw): boolean {
  const present = unlessGone(() => readAttributes(cursor.place(path), entry));
  if (!present && !record) return true;
  return JSON.stringify([present?.xattrs, present?.holes]) === JSON.stringify([record?.xattrs, record?.holes]);
}

/** The known state's snapshot may have left out what is in scope now. */
function hasTotals(present: Totals | undefined, saved: Totals | undefined): boolean {
  return present !== undefined && saved !== undefined && sameTotals(present, saved);
}

function totalsBelow({ directories }: Listing): Map<Raw, Totals> {
  const totals = new Map(directories.entries().map(([path, { contents }]) => [path, contents.totals]));
  for (const path of [...directories.keys()].slice(1).reverse()) {
    const [own, parent] = [totals.get(path), totals.get(parentPath(path))];
    if (own && parent) totals.set(parentPath(path), addTotals(parent, own));
  }
  return totals;
}
