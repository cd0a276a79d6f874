import type { Raw } from "../host/raw-path.ts";
import { type Assignment, DirectoryVerdict } from "./comparison-job.ts";
import { isBlank, recordEnd, unpack } from "./entry.ts";
import { type KnownUnchanged, LARGE_PACKING_WORDS, type Listing, totalsOf } from "./listing.ts";

/** A thread costs 35 MB, and fewer files than this are listed before the engine has finished a stop. */
const FILES_PER_THREAD = 100_000;
const MOST_THREADS = 3;
/** About 100 entries. One that has changed costs its slice a second look. */
const SLICE_WORDS = 2500;

/**
 * Threads that check directories from the end of a listing while `listTree` works from its beginning. They only ever
 * save it work: it never waits for them, and reads whatever they have not vouched for.
 */
export class ParallelComparison implements Disposable {
  private readonly workers: Worker[];
  /** Of each directory, or its first slice. */
  private readonly indexes = new Map<Raw, number>();
  private readonly assignment: Assignment;

  /** Starts the threads, which takes too long for the window. */
  constructor(root: string, earlier: Listing, onError: (message: string) => void) {
    const [paths, packings, slices, withBlanks]: [Raw[], Uint32Array[], Set<number>, number[]] = [
      [],
      [],
      new Set(),
      [],
    ];
    for (const { path, contents: { packed, omitted } } of earlier.directories.values()) {
      this.indexes.set(path, paths.length);
      const isLarge = packed.length > LARGE_PACKING_WORDS;
      for (const part of isLarge ? slicesOf(packed) : [packed]) {
        if (isLarge) slices.add(paths.length);
        if (omitted.size > 0 && unpack(part).some(isBlank)) withBlanks.push(paths.length);
        paths.push(path);
        packings.push(part);
      }
    }
    const verdicts = new Uint8Array(new SharedArrayBuffer(paths.length));
    // Only `listTree` knows which entries must not be examined.
    for (const index of withBlanks) verdicts[index] = DirectoryVerdict.taken;
    this.assignment = { root, paths, packings, slices, verdicts };
    const wanted = paths.length > 1 ? Math.floor(totalsOf(earlier).files / FILES_PER_THREAD) : 0;
    this.workers = Array.from({ length: Math.min(wanted, MOST_THREADS, navigator.hardwareConcurrency - 1) }, () => {
      const worker = new Worker(new URL("./compare-worker.ts", import.meta.url), { type: "module" });
      worker.onerror = (event) => {
        event.preventDefault();
        onError(event.message);
      };
      worker.postMessage(this.assignment);
      return worker;
    });
  }

  /** Sets the threads going, and returns `knownUnchanged` for one `listTree`. */
  begin(): KnownUnchanged {
    for (const worker of this.workers) worker.postMessage("begin");
    const { packings, slices, verdicts } = this.assignment;
    const take = (index: number): boolean =>
      Atomics.compareExchange(verdicts, index, DirectoryVerdict.open, DirectoryVerdict.taken) ===
        DirectoryVerdict.unchanged;
    return (path) => {
      const first = this.indexes.get(path);
      if (first === undefined) return false;
      if (!slices.has(first)) return take(first);
      let [index, end, isUnchanged] = [first, 0, false];
      return (at) => {
        while (at >= end) {
          isUnchanged = take(index);
          end += packings[index++]?.length ?? Infinity;
        }
        return isUnchanged;
      };
    };
  }

  [Symbol.dispose](): void {
    for (const worker of this.workers) worker.terminate();
  }
}

function* slicesOf(packed: Uint32Array): Generator<Uint32Array> {
  for (let start = 0, end = 0; end < packed.length; start = end) {
    while (end < packed.length && end - start < SLICE_WORDS) end = recordEnd(packed, end);
    yield packed.subarray(start, end);
  }
}
