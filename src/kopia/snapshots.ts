import { join } from "node:path";
import { z } from "zod";
import { Failure } from "../errors.ts";
import { batchesOf } from "../host/batches.ts";
import { makePrivateDirectory } from "../host/files.ts";
import type { KopiaError } from "./kopia-error.ts";
import { type Kopia, parseKopiaJson } from "./kopia.ts";

const UPLOAD_PROGRESS = /hashed \((.+?)\), \d+ cached \((.+?)\), uploaded ([\d.]+ \w+)/;

const amount = z.number().default(0);

/** An entry of a stored directory. Unknown fields are kept, because placeholders hand the entry back whole. */
export const storedEntrySchema = z.looseObject({
  name: z.string().default(""),
  type: z.string(),
  mode: z.string().default("0"),
  size: amount,
  mtime: z.string().optional(),
  uid: amount,
  gid: amount,
  obj: z.string().regex(/^\w+$/),
  summ: z.looseObject({ size: amount, files: amount, symlinks: amount, dirs: amount, numFailed: amount }).optional(),
});

export const snapshotSchema = z.object({
  id: z.string().regex(/^\w+$/),
  source: z.object({ host: z.string(), userName: z.string(), path: z.string() }),
  description: z.string().default(""),
  startTime: z.string(),
  endTime: z.string(),
  incomplete: z.string().optional(),
  rootEntry: storedEntrySchema.nullish(),
  pins: z.array(z.string()).default([]),
  /** Without Kopia's `tag:` prefix. */
  tags: z.record(z.string(), z.string()).default({}).transform((tags) =>
    Object.fromEntries(Object.entries(tags).map(([key, value]) => [key.replace(/^tag:/, ""), value]))
  ),
});

export type StoredEntry = z.output<typeof storedEntrySchema>;
export type Snapshot = z.output<typeof snapshotSchema>;

/** Every snapshot of every host, incomplete ones too, in one call. */
export function listSnapshots(kopia: Kopia, signal?: AbortSignal): Promise<Snapshot[]> {
  // Retention reasons cost Kopia a policy look-up for each source, and we keep our own.
  return kopia.json(["snapshot", "list", "--all", "--json", "--no-retention"], z.array(snapshotSchema), { signal });
}

/** The snapshots of one source. Kopia would add those of the paths above it. */
export async function listSource(kopia: Kopia, source: string, signal: AbortSignal): Promise<Snapshot[]> {
  const listed = await kopia.json(["snapshot", "list", "--all", "--json", source], z.array(snapshotSchema), { signal });
  return listed.filter((snapshot) => sourceOf(snapshot) === source);
}

/** Whether Kopia finished it and could read all of it. */
export function isWhole(snapshot: Snapshot): boolean {
  return !snapshot.incomplete && Boolean(snapshot.rootEntry) && !snapshot.rootEntry?.summ?.numFailed;
}

export function sourceOf({ source }: Snapshot): string {
  return `${source.userName}@${source.host}:${source.path}`;
}

export interface SnapshotRequest {
  /** `user@host:/path` */
  source: string;
  tags: Record<string, string>;
  /** A directory to read, or one file to make of a stream. */
  content: { directory: string; rehash: boolean } | { fileName: string; data: AsyncIterable<Uint8Array> };
  /** Return a snapshot that lacks entries which Kopia could not read, with `error` set. */
  acceptUnreadable?: boolean;
  /** For a copy: those of its original. */
  pins?: string[];
  startTime?: Date;
  signal?: AbortSignal;
  onProgress?: (doneBytes: number) => void;
}

export interface CreatedSnapshot {
  snapshot: Snapshot;
  root: StoredEntry;
  uploadedBytes: number;
  /** How many files Kopia read, and did not take from its cache. */
  hashedFiles: number;
  error?: KopiaError;
}

export async function createSnapshot(kopia: Kopia, request: SnapshotRequest): Promise<CreatedSnapshot> {
  const { content, signal } = request;
  const args = createArguments(request);
  let [uploadedBytes, hashedFiles] = [0, 0];
  const onLine = (line: string): void => {
    const [, hashed, cached, uploaded] = UPLOAD_PROGRESS.exec(line) ?? [];
    if (uploaded === undefined) return;
    uploadedBytes = parseSize(uploaded);
    hashedFiles = Number(/(\d+) hashed/.exec(line)?.[1] ?? 0);
    request.onProgress?.(parseSize(hashed) + parseSize(cached));
  };
  const input = "data" in content ? content.data : undefined;
  const { stdout, stderr, error } = await kopia.attempt(args, { signal, onLine, input });
  const onlyUnreadable = stdout !== "" && /Found \d+ fatal error/.test(stderr);
  if (error && !(onlyUnreadable && request.acceptUnreadable)) throw error;
  const snapshot = parseKopiaJson(stdout, snapshotSchema);
  if (snapshot.incomplete || !snapshot.rootEntry) {
    throw new Failure(`Kopia left its snapshot incomplete (${snapshot.incomplete})`, "Run the backup again.");
  }
  return { snapshot, root: snapshot.rootEntry, uploadedBytes, hashedFiles, error };
}

/** Returns a directory in `scratch` whose snapshot has `root` as its top, with nothing read. */
export async function writeRootPlaceholder(scratch: string, root: StoredEntry): Promise<string> {
  const directory = await makePrivateDirectory(join(scratch, "root.kopia-entry"));
  await Deno.writeTextFile(join(directory, ".kopia-entry"), JSON.stringify(root));
  return directory;
}

function createArguments({ source, pins = [], startTime, tags, content }: SnapshotRequest): string[] {
  const args = ["snapshot", "create", "--json", "--progress", "--progress-estimation-type=rough"];
  args.push("--no-send-snapshot-report", "--flush-per-source", "--checkpoint-interval=15m");
  args.push(`--override-source=${source}`, ...pins.map((pin) => `--pin=${pin}`));
  if (startTime) args.push(`--start-time=${startTime.toISOString().slice(0, 19).replace("T", " ")} UTC`);
  args.push(...Object.entries(tags).map(([key, value]) => `--tags=${key}:${value}`));
  if ("directory" in content) args.push(`--force-hash=${content.rehash ? 100 : 0}`, content.directory);
  else args.push(`--stdin-file=${content.fileName}`, "--force-hash=100", "/stdin");
  return args;
}

/** By snapshot id only: a root object would take every snapshot that shares it. */
export async function deleteSnapshots(kopia: Kopia, ids: string[], signal?: AbortSignal): Promise<void> {
  for (const batch of batchesOf(ids)) await kopia.run(["snapshot", "delete", "--delete", ...batch], { signal });
}

/** Writes a snapshot, or a path in one (`ID/path`), to `target`. */
export async function restoreSnapshot(
  kopia: Kopia,
  what: string,
  target: string,
  options: {
    sparse?: boolean;
    skipUnreadable?: boolean;
    /** Passes over each file that is there with the right size, and a time within two seconds. */
    skipExisting?: boolean;
    skipOwners?: boolean;
    signal?: AbortSignal;
    onProgress?: (doneBytes: number) => void;
  } = {},
): Promise<void> {
  const onLine = (line: string): void => {
    const done = /^Processed \d+ \((.+?)\)/.exec(line)?.[1];
    if (done) options.onProgress?.(parseSize(done));
  };
  const flags = ["--mode=local", "--progress", "--no-ignore-permission-errors"];
  if (options.skipUnreadable) flags.push("--ignore-errors");
  if (options.skipExisting) flags.push("--skip-existing");
  if (options.skipOwners) flags.push("--skip-owners");
  if (options.sparse) flags.push("--write-sparse-files");
  // Kopia allocates a buffer for each piece that it reads. This lets it reuse freed pages until the kernel needs them.
  const environment = { GODEBUG: Deno.env.get("GODEBUG") ?? "madvdontneed=0" };
  await kopia.run(["snapshot", "restore", ...flags, what, target], { signal: options.signal, onLine, environment });
}

/**
 * Copies a source's newest snapshot, without its tags, between repositories that have one password. Kopia exits 0 when
 * that fails, so the caller checks the copy; the result is Kopia's last complaint, if any.
 */
export async function migrateNewest(
  from: Kopia,
  to: Kopia,
  source: string,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { configFile, environment } = from.connection;
  const flags = [`--source-config=${configFile}`, `--sources=${source}`, "--latest-only", "--no-policies"];
  const { stderr, error } = await to.attempt(["snapshot", "migrate", ...flags], {
    signal,
    environment: { ...environment, ...to.connection.environment },
  });
  if (error) throw error;
  return stderr.split("\n").findLast((line) => /error when|unable to/i.test(line))?.trim();
}

/** Lists all snapshots of one source under another too, with their tags and pins. Those that it has are passed over. */
export async function copyHistory(kopia: Kopia, from: string, to: string, signal: AbortSignal): Promise<void> {
  await kopia.run(["snapshot", "copy-history", from, to], { signal });
}

/** Each snapshot that changes gets a new id, so a listing from before is stale. */
export async function changePins(
  kopia: Kopia,
  snapshots: Snapshot[],
  { add = [], remove = [] }: { add?: string[]; remove?: string[] },
  signal?: AbortSignal,
): Promise<void> {
  const changing = snapshots.filter(({ pins }) =>
    add.some((pin) => !pins.includes(pin)) || remove.some((pin) => pins.includes(pin))
  );
  const ids = [...new Set(changing.map(({ id }) => id))];
  const flags = [...add.map((pin) => `--add=${pin}`), ...remove.map((pin) => `--remove=${pin}`)];
  for (const batch of batchesOf(ids)) await kopia.run(["snapshot", "pin", ...flags, ...batch], { signal });
}

function parseSize(text = ""): number {
  const power = " KMGTP".indexOf(/ ([KMGTP])/.exec(text)?.[1] ?? " ");
  return Math.round(parseFloat(text) * (text.includes("i") ? 1024 : 1000) ** power) || 0;
}
