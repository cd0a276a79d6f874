import { Buffer } from "node:buffer";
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

/** The contents of files that fit in memory, by object id, in as few calls as the repository allows. */
export async function readSmallFiles(
  { kopia, viaServer }: Repository,
  entries: StoredEntry[],
  signal?: AbortSignal,
): Promise<Map<string, Uint8Array>> {
  const unique = [...new Map(entries.map((entry) => [entry.obj, entry])).values()];
  const isOneContent = ({ obj }: StoredEntry): boolean => /^[0-9a-f]+$/.test(obj) && !viaServer;
  const calls = unique.filter((entry) => !isOneContent(entry)).map((entry) => ({ command: ["show"], files: [entry] }));
  const batched = unique.filter(isOneContent);
  for (let start = 0; start < batched.length; start += DIRECTORIES_PER_CALL) {
    calls.push({ command: ["content", "show"], files: batched.slice(start, start + DIRECTORIES_PER_CALL) });
  }
  const contents = new Map<string, Uint8Array>();
  await mapLimited(calls, SHOWS_AT_ONCE, async ({ command, files }) => {
    const output = kopia.stream([...command, ...files.map(({ obj }) => obj)], { signal });
    const bytes = Buffer.concat(await Array.fromAsync(output));
    let at = 0;
    for (const { obj, size } of files) contents.set(obj, bytes.subarray(at, at += size));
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
