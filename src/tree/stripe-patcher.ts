// Makes one stripe of a copy equal to its original. Any thread can do that, for stripes that do not overlap.
import { libc } from "../host/libc.ts";
import { BLOCK_BYTES, BUFFER_BYTES, DIGEST_WORDS, Digester } from "./block-digest.ts";
import { dropFromCache, type Extent, type Opened, readAt, writeAt } from "./content.ts";

const PAGE_BYTES = 4096;
/** A block's row in a table of digests: 1 if the digest is known, and then the digest. */
export const ROW_WORDS = 1 + DIGEST_WORDS;

export interface StripeJob {
  original: Opened;
  copy: Opened;
  /** Each is whole blocks, but for the file's last. */
  stripes: Extent[];
  /** Of the copy's blocks, as they were read or written in this run. A short block is filled up with zeros. */
  digests: Int32Array;
  /** From here on the copy is one hole. */
  blankFrom: number;
  /** Leave nothing of the copy in the page cache. */
  uncached: boolean;
}

export class StripePatcher {
  private readonly digester: Digester;
  private readonly present = new Uint8Array(BLOCK_BYTES);

  constructor(key: Uint8Array) {
    this.digester = new Digester(key);
  }

  /** Returns where the original ended, or Infinity if that was not before the stripe's end. */
  patch(job: StripeJob, stripe: number): number {
    const { original, copy } = job;
    const [start, end] = job.stripes[stripe] ?? [];
    if (start === undefined || end === undefined) throw new Error(`${original.label} has no stripe ${stripe}`);
    for (let at = start; at < end; at += BUFFER_BYTES) {
      const wanted = Math.min(BUFFER_BYTES, end - at);
      const length = this.fillBuffer(original, wanted, at);
      for (let offset = 0; offset < length; offset += BLOCK_BYTES) {
        this.patchBlock(job, offset, Math.min(BLOCK_BYTES, length - offset), at + offset);
      }
      if (length === wanted) continue;
      job.digests[Math.floor((at + length) / BLOCK_BYTES) * ROW_WORDS] = 0;
      return at + length;
    }
    if (job.uncached) dropFromCache(copy, [start, end]);
    return Infinity;
  }

  private fillBuffer(original: Opened, wanted: number, at: number): number {
    const { bytes } = this.digester;
    let done = 0;
    for (let length = 1; length > 0 && done < wanted; done += length) {
      length = readAt(original, done === 0 ? bytes : bytes.subarray(done), wanted - done, at + done);
    }
    if (done % BLOCK_BYTES > 0) bytes.fill(0, done);
    return done;
  }

  /** With the block at `offset` in the buffer, which is at `at` in the file. */
  private patchBlock(job: StripeJob, offset: number, length: number, at: number): void {
    const { digests } = job;
    const digest = this.digester.digest(offset);
    const row = at / BLOCK_BYTES * ROW_WORDS;
    const isKnown = digests[row] === 1;
    let sameWords = 0;
    while (sameWords < DIGEST_WORDS && digest[sameWords] === digests[row + 1 + sameWords]) sameWords++;
    if (isKnown && sameWords === DIGEST_WORDS) return;
    const block = this.digester.bytes.subarray(offset, offset + length);
    digests[row] = 0;
    if (isKnown) writeAt(job.copy, block, at);
    else this.writeWhatDiffers(job, block, at);
    digests.set(digest, row + 1);
    digests[row] = 1;
  }

  /** Page by page, because a night's changes to a database are scattered. */
  private writeWhatDiffers({ copy, blankFrom }: StripeJob, block: Uint8Array<ArrayBuffer>, at: number): void {
    const [{ present }, { length }] = [this, block];
    if (at >= blankFrom) present.fill(0);
    else if (libc.pread(copy.fd, present, BigInt(length), BigInt(at)) !== length) {
      // Writing mends a bad sector, and tells of any other fault.
      return writeAt(copy, block, at);
    }
    if (libc.memcmp(block, present, BigInt(length)) === 0) return;
    let unwritten = 0;
    for (let page = 0; page < length; page += PAGE_BYTES) {
      const bytes = Math.min(PAGE_BYTES, length - page);
      if (libc.memcmp(block.subarray(page), present.subarray(page), BigInt(bytes)) !== 0) continue;
      writeAt(copy, block.subarray(unwritten, page), at + unwritten);
      unwritten = page + bytes;
    }
    writeAt(copy, block.subarray(unwritten, length), at + unwritten);
  }
}
