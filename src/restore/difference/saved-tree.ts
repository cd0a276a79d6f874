// A saved source with all that a restore gives its entries. Its directories are read when they are first needed.
import type { RepositoryContext } from "../../context.ts";
import { Failure, messageOf } from "../../errors.ts";
import { ancestorsOf, baseName, childPath, parentPath, type Raw, toRaw, toText } from "../../host/raw-path.ts";
import { readDirectories } from "../../kopia/objects.ts";
import type { Repository } from "../../kopia/repository.ts";
import type { StoredEntry } from "../../kopia/snapshots.ts";
import { modeOf, timeOf, typeOf } from "../../points/browse/snapshot-tree.ts";
import { OTHER_POINT, relativePath } from "../../points/manifest.ts";
import { readSidecar, type SidecarRecord, storedName } from "../../points/sidecar.ts";
import { isNode } from "../../tree/entry.ts";
import type { Totals } from "../../tree/listing.ts";
import type { Wanted } from "./difference.ts";

export interface SavedEntry extends Wanted {
  /** Of a directory: all below it. */
  totals?: Totals;
}

const readAhead = new WeakMap<Repository, Map<string, StoredEntry[]>>();

/** Reads directories that a tree is likely to need. If that fails, the tree reads them itself, and says why. */
export async function readDirectoriesAhead(
  { repository, reporter, signal }: RepositoryContext,
  objects: string[],
): Promise<void> {
  await readDirectories(repository, objects, signal).then(
    (directories) => readAhead.set(repository, directories),
    (error: unknown) => reporter.debug(`Reading ahead failed: ${messageOf(error)}`),
  );
}

export class SavedTree {
  /** The names of each file that has several, by each of those names. The first has the data. */
  readonly namesOf = new Map<Raw, Raw[]>();
  private readonly directories = new Map<string, StoredEntry[]>();
  private readonly realPaths = new Map<Raw, Raw>();
  private readonly nodes: Map<Raw, SidecarRecord[]>;

  private constructor(
    private readonly context: RepositoryContext,
    private readonly rootEntry: StoredEntry,
    /** It has every directory, and every other entry of which Kopia drops something. */
    readonly records: Map<Raw, SidecarRecord>,
  ) {
    for (const { path, stored_as, same_as } of records.values()) {
      if (stored_as !== undefined) this.realPaths.set(childPath(parentPath(path), stored_as), path);
      if (same_as === undefined) continue;
      const names = this.namesOf.get(same_as) ?? [same_as];
      names.push(path);
      this.namesOf.set(same_as, names).set(path, names);
    }
    this.nodes = Map.groupBy(records.values().filter(({ type }) => isNode(type)), ({ path }) => parentPath(path));
  }

  static async open(context: RepositoryContext, root: StoredEntry, sidecar: string): Promise<SavedTree> {
    return new SavedTree(context, root, await readRecords(sidecar));
  }

  get root(): SavedEntry {
    return this.describe("", this.rootEntry);
  }

  /** Reads these directories, of this snapshot or any other, in one go. */
  async load(objects: (string | undefined)[]): Promise<void> {
    const { repository, signal } = this.context;
    for (const [id, entries] of readAhead.get(repository) ?? []) this.directories.set(id, entries);
    const missing = objects.filter((id) => id !== undefined).filter((id) => !this.directories.has(id));
    for (const [id, entries] of await readDirectories(repository, missing, signal)) this.directories.set(id, entries);
  }

  /** Reads the top, and the directories in it that differ from those of the `others`, as any comparison will need them. */
  async loadTops(others: (string | undefined)[]): Promise<void> {
    await this.load([this.rootEntry.obj, ...others]);
    const directoriesIn = (top: string | undefined): Set<string> =>
      new Set(this.storedIn(top).filter(({ type }) => type === "d").map(({ obj }) => obj));
    const own = directoriesIn(this.rootEntry.obj);
    await this.load(others.flatMap((other) => [...directoriesIn(other).symmetricDifference(own)]));
  }

  /** Of a directory that has been loaded. With `only`, the entries that stand for those names. */
  storedIn(object = "", only?: Set<Raw>): StoredEntry[] {
    const entries = this.directories.get(object) ?? [];
    const names = only && new Set(only.values().map((name) => toText(storedName(name))));
    return names ? entries.filter(({ name }) => names.has(name)) : entries;
  }

  /** Of a directory that has been loaded. */
  childrenOf({ path, object }: SavedEntry, only?: Set<Raw>): SavedEntry[] {
    const stored = this.storedIn(object, only).map((entry) => {
      if (entry.name.includes("/") || !relativePath.safeParse(entry.name).success) {
        throw new Failure(`The point holds an entry with the name "${entry.name}"`, OTHER_POINT);
      }
      const storedPath = childPath(path, toRaw(entry.name));
      return this.describe(this.realPaths.get(storedPath) ?? storedPath, entry);
    });
    const nodes = (this.nodes.get(path) ?? []).filter((node) => only?.has(baseName(node.path)) ?? true);
    return [...stored, ...nodes.map((record) => ({ ...record, size: 0 }))];
  }

  /** Those of the paths that it has. */
  async find(paths: Set<Raw>): Promise<SavedEntry[]> {
    const above = ancestorsOf(paths);
    let found: SavedEntry[] = [];
    for (let level = [this.root]; level.length > 0;) {
      await this.load(level.map(({ object }) => object));
      const children = level.flatMap((directory) => this.childrenOf(directory));
      found = found.concat(children.filter(({ path }) => paths.has(path)));
      level = children.filter(({ type, path }) => type === "directory" && above.has(path));
    }
    return found;
  }

  private describe(path: Raw, entry: StoredEntry): SavedEntry {
    const { uid, gid, size, obj: object, summ: totals } = entry;
    const type = typeOf(entry);
    if (!type) throw new Failure(`The point holds "${entry.name}" as an entry of an unknown type`, OTHER_POINT);
    const record = this.records.get(path);
    // In a live source, the sidecar may tell of another entry than the one that Kopia found.
    const metadata = record?.type === type
      ? record
      : { path, type, uid, gid, mode: modeOf(entry), mtime: timeOf(entry) };
    return { ...metadata, size, object, totals };
  }
}

export async function readRecords(sidecar: string): Promise<Map<Raw, SidecarRecord>> {
  const records = new Map<Raw, SidecarRecord>();
  for await (const record of readSidecar(sidecar)) records.set(record.path, record);
  return records;
}
