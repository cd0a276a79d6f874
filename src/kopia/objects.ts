import { Buffer } from "node:buffer";
import { z } from "zod";
import { Failure } from "../errors.ts";
import { mapLimited } from "../host/concurrency.ts";
import { batchesOf } from "./batches.ts";
import { parseKopiaJson } from "./kopia.ts";
import type { Repository } from "./repository.ts";
import { type Snapshot, type StoredEntry, storedEntrySchema } from "./snapshots.ts";

const CONTENTS_PER_CALL = 1000;
const SHOWS_AT_ONCE = 4;

const directorySchema = z.object({ entries: z.array(storedEntrySchema).nullish() });

/** The raw entries of stored directories, by object id, in as few calls as the repository allows. */
export async function readDirectories(
  { kopia, viaServer }: Repository,
  objects: string[],
  signal?: AbortSignal,
): Promise<Map<string, StoredEntry[]>> {
  const calls = showCalls([...new Set(objects)], (id) => id.startsWith("k") && !viaServer);
  const directories = new Map<string, StoredEntry[]>();
  await mapLimited(calls, SHOWS_AT_ONCE, async ({ command, ids }) => {
    const lines = (await kopia.run([...command, ...ids], { signal })).split("\n");
    ids.forEach((id, index) => directories.set(id, parseKopiaJson(lines[index] ?? "", directorySchema).entries ?? []));
  });
  return directories;
}

/** The contents of files that fit in memory, by object id, in as few calls as the repository allows. */
export async function readSmallFiles(
  { kopia, viaServer }: Repository,
  entries: StoredEntry[],
  signal?: AbortSignal,
): Promise<Map<string, Uint8Array>> {
  const sizes = new Map(entries.map(({ obj, size }) => [obj, size]));
  const calls = showCalls([...sizes.keys()], (id) => /^[0-9a-f]+$/.test(id) && !viaServer);
  const contents = new Map<string, Uint8Array>();
  await mapLimited(calls, SHOWS_AT_ONCE, async ({ command, ids }) => {
    const bytes = Buffer.concat(await Array.fromAsync(kopia.stream([...command, ...ids], { signal })));
    let at = 0;
    for (const id of ids) contents.set(id, bytes.subarray(at, at += sizes.get(id) ?? 0));
  });
  return contents;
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

/** `content show` takes many ids, but not through a server, and not an object that spans several contents. */
function showCalls(objects: string[], canBatch: (id: string) => boolean): { command: string[]; ids: string[] }[] {
  return [
    ...objects.filter((id) => !canBatch(id)).map((id) => ({ command: ["show"], ids: [id] })),
    ...batchesOf(objects.filter(canBatch), CONTENTS_PER_CALL).map((ids) => ({ command: ["content", "show"], ids })),
  ];
}
