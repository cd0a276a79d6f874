// Keeps each source's last listing in the state directory.
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { z } from "zod";
import { exists, removeTree, unlessMissing, writeAtomically } from "../host/files.ts";
import type { Raw } from "../host/raw-path.ts";
import { shortHash } from "../host/state.ts";
import type { Repository } from "../kopia/repository.ts";
import { samePacking } from "../tree/entry.ts";
import { type Listing, sharedStore } from "../tree/listing.ts";

/** A listing can take hundreds of megabytes, so it passes through memory in chunks. */
const CHUNK_WORDS = 256 * 1024;

/** From this many entries with attributes, a listing does not name them. */
export const MANY_WITH_ATTRIBUTES = 10_000;

const headerSchema = z.object({
  format: z.literal(1),
  /** The `part` tag of the snapshot that the listing describes. */
  part: z.string(),
  trustedBefore: z.string().regex(/^\d+$/).transform(BigInt),
  /** Paths whose stored content may be of another version than the listed one. */
  unsure: z.array(z.string()),
  /** Large files that changed as the containers stopped. */
  changedAtStop: z.array(z.string()),
  /** The entries that have extended attributes or holes. Absent where that is not known. */
  withAttributes: z.array(z.string()).optional(),
  /** Set where the part holds exactly the listed entries of this scope: see `scopeMark`. */
  scope: z.string().optional(),
  directories: z.array(z.tuple([z.string(), z.number().int().min(0)])),
});

/**
 * A source's listing at its last backup. Kopia's cache trusts mtime and size; this tells which files changed behind
 * them. It is only a cache: without it, everything is read again.
 */
export interface StoredListing extends Omit<z.output<typeof headerSchema>, "directories" | "format"> {
  packings: Map<Raw, Uint32Array>;
}

function pathOf(repository: Repository, source: string): string {
  return join(repository.stateDirectory, "listings", shortHash(source));
}

export function saveListing(
  repository: Repository,
  source: string,
  { directories }: Listing,
  facts: Omit<StoredListing, "packings">,
): Promise<void> {
  const packings = new Map(directories.entries().map(([path, { contents }]) => [path, contents.packed]));
  return storeListing(repository, source, { ...facts, packings });
}

export function storeListing(repository: Repository, source: string, listing: StoredListing): Promise<void> {
  return writeListing(pathOf(repository, source), listing);
}

/** Directories that are as in `present` share their memory with it. */
export function loadListing(
  repository: Repository,
  source: string,
  present?: Listing,
): Promise<StoredListing | undefined> {
  return readListing(pathOf(repository, source), present);
}

export function hasListing(repository: Repository, source: string): Promise<boolean> {
  return exists(pathOf(repository, source));
}

/** The file is a checksum, the header's length, the header, then the packed directories. */
export async function writeListing(file: string, { packings, ...facts }: StoredListing): Promise<void> {
  const directories = [...packings].map(([path, { length }]) => [path, length]);
  const json = JSON.stringify({ format: 1, ...facts, trustedBefore: String(facts.trustedBefore), directories });
  const text = new TextEncoder().encode(json);
  const header = new Uint32Array(1 + Math.ceil(text.length / 4));
  header[0] = text.length;
  bytesOf(header).set(text, 4);
  const body = [header, ...packings.values()];
  const checksum = chunksOf(body).reduce((sum, chunk) => crc32(chunk, sum), 0);
  await writeAtomically(file, chunksOf([Uint32Array.of(checksum), ...body]));
}

/** Undefined where there is none, or it is damaged or of another format. */
export async function readListing(path: string, present?: Listing): Promise<StoredListing | undefined> {
  using file = await unlessMissing(Deno.open(path));
  const size = (await file?.stat())?.size ?? 0;
  if (!file || size < 8 || size % 4 !== 0) return undefined;
  const take = wordReader(file);
  const [checksum] = await take(1);
  let sum = 0;
  for (let left = size / 4 - 1; left > 0; left -= CHUNK_WORDS) {
    sum = crc32(bytesOf(await take(Math.min(left, CHUNK_WORDS))), sum);
  }
  if (sum !== checksum) return undefined;

  await file.seek(4, Deno.SeekMode.Start);
  const [headerLength = 0] = await take(1);
  const text = bytesOf(await take(Math.ceil(headerLength / 4))).subarray(0, headerLength);
  const header = headerSchema.safeParse(JSON.parse(new TextDecoder().decode(text))).data;
  if (!header) return undefined;
  const { directories, format: _, ...facts } = header;
  const keep = sharedStore();
  const packings = new Map<Raw, Uint32Array>();
  for (const [directory, length] of directories) {
    const [packed, known] = [await take(length), present?.directories.get(directory)?.contents.packed];
    packings.set(directory, known && samePacking(known, packed) ? known : keep(packed));
  }
  return { ...facts, packings };
}

function bytesOf(words: Uint32Array): Uint8Array {
  return new Uint8Array(words.buffer, words.byteOffset, words.byteLength);
}

/** Each chunk is valid until the next. */
function* chunksOf(parts: Uint32Array[]): Generator<Uint8Array> {
  const chunk = new Uint32Array(CHUNK_WORDS);
  let used = 0;
  for (let part of parts) {
    while (part.length > 0) {
      const piece = part.subarray(0, CHUNK_WORDS - used);
      chunk.set(piece, used);
      [used, part] = [(used + piece.length) % CHUNK_WORDS, part.subarray(piece.length)];
      if (used === 0) yield bytesOf(chunk);
    }
  }
  if (used > 0) yield bytesOf(chunk.subarray(0, used));
}

/** Returns a function for the file's next words, which are valid until its next call. */
function wordReader(file: Deno.FsFile): (count: number) => Promise<Uint32Array> {
  let buffer = new Uint8Array(4 * CHUNK_WORDS);
  let [start, end] = [0, 0];
  return async (count) => {
    if (end - start < 4 * count) {
      const rest = buffer.subarray(start, end);
      if (buffer.length < 4 * count) buffer = new Uint8Array(4 * count);
      buffer.set(rest);
      [start, end] = [0, rest.length];
    }
    while (end - start < 4 * count) {
      const read = await file.read(buffer.subarray(end));
      if (read === null) throw new Error("A stored listing is shorter than it says");
      end += read;
    }
    return new Uint32Array(buffer.buffer, (start += 4 * count) - 4 * count, count);
  };
}

/** Makes the next backup read every file again. */
export async function forgetListings(repository: Repository): Promise<void> {
  await removeTree(join(repository.stateDirectory, "listings"));
}
