import { z } from "zod";
import { Failure } from "../errors.ts";
import { mapLimited } from "../host/concurrency.ts";
import { parseKopiaJson } from "./kopia.ts";
import type { Repository } from "./repository.ts";
import { type Snapshot, type StoredEntry, storedEntrySchema } from "./snapshots.ts";

const DIRECTORIES_PER_CALL = 1000;
const SHOWS_AT_ONCE = 4;

const directorySchema = z.object({ entries: z.array(storedEntrySchema).nullish() });

/** The raw entries of stored directories, by object id, in as few calls as the repository allows. */
export async function readDirectories(
  { kopia, viaServer }: Repository,
  objects: string[],
  signal?: AbortSignal,
): Promise<Map<string, StoredEntry[]>> {
  const unique = [...new Set(objects)];
  // `content show` takes many ids, but not through a server, and not a directory that spans several contents.
  const [batched, single] = [true, false].map((wanted) =>
    unique.filter((id) => (id.startsWith("k") && !viaServer) === wanted)
  ) as [string[], string[]];
  const calls = single.map((id) => ({ command: ["show"], ids: [id] }));
  for (let start = 0; start < batched.length; start += DIRECTORIES_PER_CALL) {
    calls.push({ command: ["content", "show"], ids: batched.slice(start, start + DIRECTORIES_PER_CALL) });
  }
  const directories = new Map<string, StoredEntry[]>();
  await mapLimited(calls, SHOWS_AT_ONCE, async ({ command, ids }) => {
    const lines = (await kopia.run([...command, ...ids], { signal })).split("\n");
    ids.forEach((id, index) => directories.set(id, parseKopiaJson(lines[index] ?? "", directorySchema).entries ?? []));
  });
  return directories;
}

/** The content of a snapshot that holds one file: a tar, a dump or an image. */
export async function* readOnlyFile(
  repository: Repository,
  snapshot: Snapshot,
  signal?: AbortSignal,
): AsyncGenerator<Uint8Array> {
  const root = snapshot.rootEntry?.obj ?? "";
  const [file, ...others] = (await readDirectories(repository, [root], signal)).get(root) ?? [];
  if (file?.type !== "f" || others.length > 0) {
    throw new Failure(`Snapshot ${snapshot.id} does not hold exactly one file`, `Run "kopi-docka verify".`);
  }
  yield* repository.kopia.stream(["show", file.obj], { signal });
}
