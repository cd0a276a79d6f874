// Finds what differs between two packings of a directory, and decodes only that.
import { type Raw, rawBytes } from "../host/raw-path.ts";
import { CTIME_WORD, type Entry, HEADER_WORDS, isPlainAt, nameAt, recordEnd, unpackAt } from "./entry.ts";

/** A name's entry in each packing that has it. */
export interface EntryPair {
  before: Entry | undefined;
  now: Entry | undefined;
}

/** Entries that are wanted even if they are the same in both. */
export interface Also {
  /** Those whose ctime is this or later. */
  changedFrom?: bigint;
  names?: Set<Raw>;
  /** Those that are no plain file or symlink with a single name. */
  unusual?: boolean;
}

/** The names that are not packed alike in both, in no set order. It is quickest where they have kept their order. */
export function differingEntries(earlier: Uint32Array, later: Uint32Array, also: Also = {}): EntryPair[] {
  const pairs: EntryPair[] = [];
  const isWanted = wantedBy(also, later);
  const pair = (before: number, now: number): void => {
    if (sameFrom(earlier, before, later, now, 0) && !isWanted(now)) return;
    pairs.push({ before: unpackAt(earlier, before), now: unpackAt(later, now) });
  };
  const [onlyEarlier, onlyLater] = [new Map<Raw, number>(), new Map<Raw, number>()];
  for (let before = 0, now = 0; before < earlier.length || now < later.length;) {
    const [hasEarlier, hasLater] = [before < earlier.length, now < later.length];
    let [stepEarlier, stepLater] = [hasEarlier, hasLater];
    if (hasEarlier && hasLater && sameFrom(earlier, before, later, now, HEADER_WORDS - 1)) pair(before, now);
    else {
      // A side that meets a name which the other has passed is behind, and steps alone.
      const [oldName, newName] = [hasEarlier ? nameAt(earlier, before) : "", hasLater ? nameAt(later, now) : ""];
      const [passedLater, passedEarlier] = [onlyLater.get(oldName), onlyEarlier.get(newName)];
      if (passedLater !== undefined) {
        onlyLater.delete(oldName);
        pair(before, passedLater);
        stepLater = false;
      } else if (passedEarlier !== undefined) {
        onlyEarlier.delete(newName);
        pair(passedEarlier, now);
        stepEarlier = false;
      } else {
        if (hasEarlier) onlyEarlier.set(oldName, before);
        if (hasLater) onlyLater.set(newName, now);
      }
    }
    if (stepEarlier) before = recordEnd(earlier, before);
    if (stepLater) now = recordEnd(later, now);
  }
  for (const at of onlyEarlier.values()) pairs.push({ before: unpackAt(earlier, at), now: undefined });
  for (const at of onlyLater.values()) pairs.push({ before: undefined, now: unpackAt(later, at) });
  return pairs;
}

/** Those of the names that a packing has. */
export function entriesNamed(packed: Uint32Array, names: Set<Raw>): Entry[] {
  return differingEntries(packed, packed, { names }).flatMap(({ now }) => now ?? []);
}

/** Whether two entries have the same words, leaving out the first `skipped`. */
function sameFrom(a: Uint32Array, inA: number, b: Uint32Array, inB: number, skipped: number): boolean {
  const length = recordEnd(a, inA) - inA;
  for (let index = skipped; index < length; index++) if (a[inA + index] !== b[inB + index]) return false;
  return true;
}

function wantedBy({ changedFrom, names, unusual }: Also, packed: Uint32Array): (at: number) => boolean {
  const seconds = changedFrom === undefined ? Infinity : Number(changedFrom / 1_000_000_000n);
  const nanoseconds = Number((changedFrom ?? 0n) % 1_000_000_000n);
  const hashes = new Set(
    names?.values().map((name) => {
      const words = new Uint32Array(name.length + 3 >> 2);
      new Uint8Array(words.buffer).set(rawBytes(name));
      return hashOf(words, 0, words.length);
    }),
  );
  return (at) => {
    if (unusual && !isPlainAt(packed, at)) return true;
    const changed = (packed[at + CTIME_WORD] ?? 0) + ((packed[at + CTIME_WORD + 1] ?? 0) | 0) * 2 ** 32;
    if (changed > seconds || changed === seconds && (packed[at + CTIME_WORD + 2] ?? 0) >= nanoseconds) return true;
    return hashes.size > 0 && hashes.has(hashOf(packed, at + HEADER_WORDS, recordEnd(packed, at))) &&
      names?.has(nameAt(packed, at)) === true;
  };
}

function hashOf(words: Uint32Array, from: number, to: number): number {
  let hash = 0;
  for (let index = from; index < to; index++) hash = Math.imul(hash ^ hash >>> 15 ^ (words[index] ?? 0), 0x9e3779b1);
  return hash >> 2;
}
