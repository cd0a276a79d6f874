// Keeps each source's last listing in the state directory.
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { z } from "zod";
import { exists, removeTree, unlessMissing, writeAtomically } from "../host/files.ts";
import type { Raw } from "../host/raw-path.ts";
import { shortHash } from "../host/state.ts";
import type { Repository } from "../kopia/repository.ts";
import type { Listing } from "../tree/listing.ts";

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

export function loadListing(repository: Repository, source: string): Promise<StoredListing | undefined> {
  return readListing(pathOf(repository, source));
}

export function hasListing(repository: Repository, source: string): Promise<boolean> {
  return exists(pathOf(repository, source));
}

/** The file is a checksum, the header's length, the header, then the packed directories. */
export async function writeListing(file: string, { packings, ...facts }: StoredListing): Promise<void> {
  const all = [...packings.values()];
  const directories = [...packings].map(([path, { length }]) => [path, length]);
  const json = JSON.stringify({ format: 1, ...facts, trustedBefore: String(facts.trustedBefore), directories });
  const text = new TextEncoder().encode(json);
  const body = new Uint32Array(
    all.reduce((words, packed) => words + packed.length, 2 + Math.ceil(text.length / 4)),
  );
  body[1] = text.length;
  new Uint8Array(body.buffer).set(text, 8);
  let at = 2 + Math.ceil(text.length / 4);
  for (const packed of all) body.set(packed, (at += packed.length) - packed.length);
  body[0] = crc32(new Uint8Array(body.buffer, 4));
  await writeAtomically(file, new Uint8Array(body.buffer));
}

/** Undefined where there is none, or it is damaged or of another format. */
export async function readListing(file: string): Promise<StoredListing | undefined> {
  const bytes = await unlessMissing(Deno.readFile(file));
  if (!bytes || bytes.length < 8 || bytes.length % 4 !== 0) return undefined;
  const words = new Uint32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);
  const [checksum, headerLength = 0] = words;
  if (checksum !== crc32(bytes.subarray(4))) return undefined;
  const header = headerSchema.safeParse(JSON.parse(new TextDecoder().decode(bytes.subarray(8, 8 + headerLength)))).data;
  if (!header) return undefined;
  let at = 2 + Math.ceil(headerLength / 4);
  return {
    ...header,
    packings: new Map(header.directories.map(([path, length]) => [path, words.subarray(at, at += length)])),
  };
}

/** Makes the next backup read every file again. */
export async function forgetListings(repository: Repository): Promise<void> {
  await removeTree(join(repository.stateDirectory, "listings"));
}
