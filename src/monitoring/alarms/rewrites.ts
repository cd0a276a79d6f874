// Counts the files that were given other content between two stored trees, under their own names or under new ones.
import type { RepositoryContext } from "../../context.ts";
import { batchesOf } from "../../host/batches.ts";
import { readDirectories } from "../../kopia/objects.ts";
import type { StoredEntry } from "../../kopia/snapshots.ts";

/** A large file of which a little has changed must not outweigh all the small ones. */
const COUNTED_BYTES_OF_A_FILE = 1e6;
const PAIRS_AT_ONCE = 500;

type DirectoryPair = Record<"before" | "after", StoredEntry>;

/** A file that has only gone, or only come, is no rewrite. `bytes` is the size of the new contents. */
export async function countRewrites(
  { repository, signal }: RepositoryContext,
  roots: DirectoryPair[],
): Promise<{ files: number; bytes: number }> {
  let [gone, come, bytes] = [0, 0, 0];
  for (let level = roots; level.length > 0;) {
    const next: DirectoryPair[] = [];
    for (const batch of batchesOf(level.filter(({ before, after }) => before.obj !== after.obj), PAIRS_AT_ONCE)) {
      const stored = await readDirectories(
        repository,
        batch.flatMap((pair) => [pair.before.obj, pair.after.obj]),
        signal,
      );
      for (const pair of batch) {
        const earlier = new Map(stored.get(pair.before.obj)?.map((entry) => [entry.name, entry]));
        for (const after of stored.get(pair.after.obj) ?? []) {
          const before = earlier.get(after.name);
          earlier.delete(after.name);
          if (before?.type === "d" && after.type === "d") next.push({ before, after });
          else if (before?.obj !== after.obj) {
            gone += filesOf(before);
            come += filesOf(after);
            bytes += Math.min(after.summ?.size ?? after.size, filesOf(after) * COUNTED_BYTES_OF_A_FILE);
          }
        }
        for (const before of earlier.values()) gone += filesOf(before);
      }
    }
    level = next;
  }
  return { files: Math.min(gone, come), bytes };
}

function filesOf(entry: StoredEntry | undefined): number {
  return entry?.summ?.files ?? Number(entry?.type === "f");
}
