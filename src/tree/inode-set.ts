// A set of inode numbers that takes the same room however many it holds.

const BITS = 2 ** 25;

/** It may claim an inode that was never added, but never denies one that was. Numbers come as two 32-bit halves. */
export class InodeSet {
  constructor(private readonly words = new Uint32Array(BITS / 32)) {}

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

export function halvesOf(inode: bigint): [low: number, high: number] {
  return [Number(inode & 0xffffffffn), Number(inode >> 32n)];
}

/** Neighbouring inodes get neighbouring bits, which keeps a pass over a listing in the processor's cache. */
function bitOf(low: number, high: number): number {
  return low + Math.imul(low >>> 25 ^ high << 7, 0x9e3779b1) & BITS - 1;
}
