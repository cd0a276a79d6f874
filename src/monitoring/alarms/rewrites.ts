// Counts the files that were given content which their unit never had, under their own names or under new ones.
import type { RepositoryContext } from "../../context.ts";
import { batchesOf } from "../../host/batches.ts";
import { readDirectories } from "../../kopia/objects.ts";
import type { StoredEntry } from "../../kopia/snapshots.ts";
import { sum } from "../../quantities.ts";
import { areIncompressible } from "./incompressible.ts";

const DIRECTORIES_AT_ONCE = 1000;

export type DirectoryPair = Record<"before" | "after", StoredEntry>;

/** Files, and whole directories, that are no longer or newly at their place. */
export type Exchange = Record<"gone" | "come", StoredEntry[]>;

/** Reads only the directories that differ. */
export async function exchangesIn(
  { repository, signal }: RepositoryContext,
  roots: DirectoryPair[],
): Promise<Exchange[]> {
  const tops = roots.map((pair) => ({ ...pair, exchange: { gone: [], come: [] } as Exchange }));
  for (let level = tops; level.length > 0;) {
    const next: typeof tops = [];
    const differing = level.filter(({ before, after }) => before.obj !== after.obj);
    for (const batch of batchesOf(differing, DIRECTORIES_AT_ONCE / 2)) {
      const objects = batch.flatMap(({ before, after }) => [before.obj, after.obj]);
      const stored = await readDirectories(repository, objects, signal);
      for (const { exchange, ...pair } of batch) {
        const earlier = new Map(stored.get(pair.before.obj)?.map((entry) => [entry.name, entry]));
        for (const after of stored.get(pair.after.obj) ?? []) {
          const before = earlier.get(after.name);
          earlier.delete(after.name);
          if (before?.type === "d" && after.type === "d") next.push({ before, after, exchange });
          else if (before?.obj !== after.obj) {
            if (before) exchange.gone.push(before);
            exchange.come.push(after);
          }
        }
        for (const before of earlier.values()) exchange.gone.push(before);
      }
    }
    level = next;
  }
  return tops.map(({ exchange }) => exchange);
}

/**
 * Undefined unless `least` files were replaced by content that does not compress and is in none of the `known` trees.
 * A file that has only gone, only come or only moved is no rewrite. Who uploaded the content does not matter.
 */
export async function countRewrites(
  context: RepositoryContext,
  { gone, come }: Exchange,
  known: StoredEntry[],
  least: number,
): Promise<number | undefined> {
  if (Math.min(sum(gone.map(fileCountOf)), sum(come.map(fileCountOf))) < least) return undefined;
  const [left, arrived] = [await filesIn(context, gone), await filesIn(context, come)];
  const [lost, fresh] = [withoutContentOf(arrived, left), withoutContentOf(left, arrived)];
  if (Math.min(lost.length, fresh.length) < least || !await areIncompressible(context, fresh)) return undefined;
  const unseen = Map.groupBy(fresh, ({ obj }) => obj);
  let files = fresh.length;
  for await (const { obj } of walkFiles(context, known, new Set())) {
    files -= unseen.get(obj)?.length ?? 0;
    unseen.delete(obj);
    if (files < least) return undefined;
  }
  return Math.min(lost.length, files);
}

function withoutContentOf(others: StoredEntry[], files: StoredEntry[]): StoredEntry[] {
  const contents = new Set(others.map(({ obj }) => obj));
  return files.filter(({ obj }) => !contents.has(obj));
}

function filesIn(context: RepositoryContext, entries: StoredEntry[]): Promise<StoredEntry[]> {
  return Array.fromAsync(walkFiles(context, entries));
}

/** With `seen`, a directory that several trees share is entered once. */
async function* walkFiles(
  { repository, signal }: RepositoryContext,
  entries: StoredEntry[],
  seen?: Set<string>,
): AsyncGenerator<StoredEntry> {
  const waiting: string[] = [];
  for (let found = entries;;) {
    for (const entry of found) {
      if (entry.type === "f") yield entry;
      if (entry.type !== "d" || seen?.has(entry.obj)) continue;
      seen?.add(entry.obj);
      waiting.push(entry.obj);
    }
    const batch = waiting.splice(-DIRECTORIES_AT_ONCE);
    if (batch.length === 0) return;
    const stored = await readDirectories(repository, batch, signal);
    found = batch.flatMap((object) => stored.get(object) ?? []);
  }
}

export function fileCountOf(entry: StoredEntry): number {
  return entry.summ?.files ?? Number(entry.type === "f");
}
