// A copy of a large file that is brought up to date again and again. The first time, all that the copy holds is read
// and compared. From then on only the original is read, and compared with the digests of the copy's blocks.
import { check, type Descriptor, libc } from "../host/libc.ts";
import { BLOCK_BYTES } from "./block-digest.ts";
import { dataExtents, type Extent, gaps, punchHole } from "./content.ts";
import { statOpen } from "./entry.ts";
import type { Pace } from "./listing.ts";
import { ROW_WORDS } from "./stripe-patcher.ts";
import type { StripeThreads } from "./stripe-threads.ts";

const STRIPE_BYTES = 8 * 2 ** 20;

/** Between its updates, nothing else may write the copy. It may be cut short. */
export class PatchedCopy {
  private digests: Int32Array = new Int32Array(0);
  private size = 0;

  constructor(private readonly threads: StripeThreads) {}

  /**
   * Makes `copy` equal to the first `size` bytes of `original`, and returns the size that it found. With `uncached`,
   * the copy takes no room in the page cache, which would be the original's.
   */
  async update(original: Descriptor, copy: Descriptor, size: number, uncached: boolean, pace: Pace): Promise<number> {
    const blankFrom = statOpen(copy).size;
    if (blankFrom !== this.size) this.forget([Math.min(blankFrom, this.size), Infinity]);
    this.size = blankFrom;
    this.resize(copy, size);
    this.makeRows();
    const extents = inWholeBlocks(dataExtents(original, size), size);
    for (const hole of gaps(extents, [0, Math.min(size, blankFrom)])) {
      this.forget(hole);
      punchHole(copy, hole);
    }
    const [from, to] = [{ fd: original.fd, label: original.label }, { fd: copy.fd, label: copy.label }];
    const stripes = extents.flatMap((extent) => [...inStripes(extent)]);
    const job = { original: from, copy: to, stripes, digests: this.digests, blankFrom, uncached };
    const endedAt = await this.threads.patch(job, pace);
    if (endedAt < size) this.resize(copy, endedAt);
    return this.size;
  }

  private resize(copy: Descriptor, size: number): void {
    if (size === this.size) return;
    if (size < this.size) this.forget([size, Infinity]);
    check(libc.ftruncate(copy.fd, BigInt(size)), "write", copy.label);
    this.size = size;
  }

  private makeRows(): void {
    const words = Math.ceil(this.size / BLOCK_BYTES) * ROW_WORDS;
    if (words <= this.digests.length) return;
    const longer = new Int32Array(new SharedArrayBuffer(words * Int32Array.BYTES_PER_ELEMENT));
    longer.set(this.digests);
    this.digests = longer;
  }

  /** The digests of all blocks that the extent touches. */
  private forget([start, end]: Extent): void {
    this.digests.fill(0, Math.floor(start / BLOCK_BYTES) * ROW_WORDS, Math.ceil(end / BLOCK_BYTES) * ROW_WORDS);
  }
}

function inWholeBlocks(extents: Iterable<Extent>, size: number): Extent[] {
  const widened: Extent[] = [];
  for (const [start, end] of extents) {
    const [from, to] = [start - start % BLOCK_BYTES, Math.min(size, Math.ceil(end / BLOCK_BYTES) * BLOCK_BYTES)];
    const last = widened.at(-1);
    if (last && from <= last[1]) last[1] = to;
    else widened.push([from, to]);
  }
  return widened;
}

function* inStripes([start, end]: Extent): Generator<Extent> {
  for (let at = start; at < end; at += STRIPE_BYTES) yield [at, Math.min(end, at + STRIPE_BYTES)];
}
