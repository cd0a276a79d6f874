// Tells encrypted files from rewritten text or tables, by how well a sample of them compresses.
import { Buffer } from "node:buffer";
import { deflateRawSync } from "node:zlib";
import type { RepositoryContext } from "../../context.ts";
import { mapLimited } from "../../host/concurrency.ts";
import { readSmallFiles } from "../../kopia/objects.ts";
import type { StoredEntry } from "../../kopia/snapshots.ts";

const SAMPLED_FILES = 24;
/** The same of each file, so that a large one does not outweigh the small ones. */
const HEAD_BYTES = 4096;
const SMALL_FILE_BYTES = 500_000;
const READS_AT_ONCE = 4;

export async function areIncompressible(context: RepositoryContext, files: StoredEntry[]): Promise<boolean> {
  // Object ids are keyed hashes, so their order is a random one.
  const keyOf = ({ obj }: StoredEntry): string => obj.slice(-16);
  const sample = [...new Map(files.filter(({ size }) => size > 0).map((file) => [file.obj, file])).values()]
    .sort((one, other) => keyOf(one) < keyOf(other) ? -1 : 1).slice(0, SAMPLED_FILES);
  const isSmall = ({ size }: StoredEntry): boolean => size <= SMALL_FILE_BYTES;
  const small = await readSmallFiles(context.repository, sample.filter(isSmall), context.signal);
  const large = await mapLimited(
    sample.filter((file) => !isSmall(file)),
    READS_AT_ONCE,
    (file) => headOf(context, file),
  );
  const heads = Buffer.concat([...small.values(), ...large].map((bytes) => bytes.subarray(0, HEAD_BYTES)));
  return heads.length > 0 && deflateRawSync(heads).length >= heads.length / 2;
}

async function headOf({ repository, signal }: RepositoryContext, { obj }: StoredEntry): Promise<Uint8Array> {
  let head = Buffer.alloc(0);
  for await (const chunk of repository.kopia.stream(["show", obj], { signal })) {
    head = Buffer.concat([head, chunk]);
    if (head.length >= HEAD_BYTES) break;
  }
  return head;
}
