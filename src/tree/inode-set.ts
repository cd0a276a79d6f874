// A set of inode numbers that takes the same room however many it holds.

const BITS = 2 ** 25;
const RUNS_SEARCHED = 8;

/** It may claim an inode that was never added, but never denies one that was. Numbers come as two 32-bit halves. */
export class InodeSet {
  constructor(readonly words = new Uint32Array(BITS / 32)) {}

  add(low: number, high: number): void {
    const bit = bitOf(low, high);
    this.words[bit >>> 5] = (this.words[bit >>> 5] ?? 0) | 1 << bit;
  }

  has(low: number, high: number): boolean {
    const bit = bitOf(low, high);
    return ((this.words[bit >>> 5] ?? 0) & 1 << bit) !== 0;
  }

  copy(): InodeSet {
    return new InodeSet(this.words.slice());
  }
}

/** Numbered groups of inodes, kept so that those which an `InodeSet` touches are found in a few milliseconds. */
export class InodeGroups {
  /** Three numbers for each run of neighbours: a word of the set, their bits in it, and their group. */
  private readonly runs: Int32Array;
  private used = 0;

  constructor(mostInodes: number) {
    this.runs = new Int32Array(3 * mostInodes);
  }

  /** A group's inodes are added one after the other. */
  add(group: number, low: number, high: number): void {
    const { runs } = this;
    const bit = bitOf(low, high);
    let at = this.used;
    // A directory's names come in no order, but its inodes mostly lie close together.
    for (let back = at - 3; back >= at - 3 * RUNS_SEARCHED && runs[back + 2] === group; back -= 3) {
      if (runs[back] !== bit >>> 5) continue;
      at = back;
      break;
    }
    if (at === this.used) this.used += 3;
    if (this.used > runs.length) throw new Error("More inodes were added than were announced");
    runs[at] = bit >>> 5;
    runs[at + 1] = (runs[at + 1] ?? 0) | 1 << bit;
    runs[at + 2] = group;
  }

  touchedBy({ words }: InodeSet): Set<number> {
    const { runs, used } = this;
    const groups = new Set<number>();
    for (let at = 0; at < used; at += 3) {
      if ((words[runs[at] ?? 0] ?? 0) & (runs[at + 1] ?? 0)) groups.add(runs[at + 2] ?? 0);
    }
    return groups;
  }
}

export function halvesOf(inode: bigint): [low: number, high: number] {
  return [Number(inode & 0xffffffffn), Number(inode >> 32n)];
}

/** Neighbouring inodes get neighbouring bits, which keeps a pass over a listing in the processor's cache. */
function bitOf(low: number, high: number): number {
  return low + Math.imul(low >>> 25 ^ high << 7, 0x9e3779b1) & BITS - 1;
}
