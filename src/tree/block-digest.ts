// A keyed digest of a block, fast enough to keep up with memory. It is made of NH, the hash inside UMAC (RFC 4418).
//
// NH adds a key to its input's 32-bit words, multiplies them in pairs, and sums the products in 64 bits. Two different
// inputs of one length get the same sum for at most one key in 2^32. A block is dealt out into four strands, and their
// XOR is a fifth. The digest is the NH of each, with a key of its own. Two different blocks differ in at least two
// strands, so their digests are equal for at most one key in 2^64, if they were chosen without knowledge of the key.
import { randomFillSync } from "node:crypto";

export const BLOCK_BYTES = 65_536;
/** Whole blocks. Smaller reads cost more calls, and larger ones leave the processor's cache. */
export const BUFFER_BYTES = 4 * BLOCK_BYTES;

const STRANDS = [0, 1, 2, 3];
const SUMS = STRANDS.length + 1;
export const DIGEST_WORDS = 2 * SUMS;

const VECTOR_BYTES = 16;
/** What a strand gets in one turn: a vector of factors, and a vector of their partners. */
const SHARE_BYTES = 2 * VECTOR_BYTES;
const KEY_BYTES = BLOCK_BYTES / STRANDS.length * SUMS;
const PAGE_BYTES = 65_536;
const [KEY_AT, RESULT_AT] = [BUFFER_BYTES, BUFFER_BYTES + KEY_BYTES];

/** It must never be stored or shown. */
export function randomKey(): Uint8Array {
  return randomFillSync(new Uint8Array(KEY_BYTES));
}

/** False on a processor without vector instructions, as some virtual machines pretend to be. */
export function canDigest(): boolean {
  return WebAssembly.validate(assemble());
}

export class Digester {
  /** What `digest` reads. */
  readonly bytes: Uint8Array<ArrayBuffer>;
  private readonly result: Int32Array;
  private readonly routine: (at: number) => void;

  constructor(key: Uint8Array) {
    const { exports } = new WebAssembly.Instance(new WebAssembly.Module(assemble()));
    const buffer = (exports.memory as WebAssembly.Memory).buffer as ArrayBuffer;
    new Uint8Array(buffer, KEY_AT, KEY_BYTES).set(key);
    this.bytes = new Uint8Array(buffer, 0, BUFFER_BYTES);
    this.result = new Int32Array(buffer, RESULT_AT, DIGEST_WORDS);
    this.routine = exports.digest as (at: number) => void;
  }

  /** Of the block at that offset. The result is valid until the next call. */
  digest(at: number): Int32Array {
    this.routine(at);
    return this.result;
  }
}

// The routine is WebAssembly, for its vector instructions. These are the few words of its binary form that it needs.

type Code = number | Code[];

/** LEB128. Also right as a signed number, because a last byte never has the sign bit. */
const number = (value: number): Code => value < 64 ? value : [value % 128 + 128, number(Math.floor(value / 128))];
const flat = (code: Code): number[] => typeof code === "number" ? [code] : code.flatMap(flat);
const list = (items: Code[]): Code => [number(items.length), items];
const sized = (code: Code): Code => list(flat(code));
const name = (text: string): Code => sized([...new TextEncoder().encode(text)]);

const [I32, V128] = [0x7f, 0x7b];
const vector = (opcode: number): Code => [0xfd, number(opcode)];
const get = (local: number): Code => [0x20, local];
const set = (local: number, value: Code): Code => [value, 0x21, local];
const constant = (value: number): Code => [0x41, number(value)];
const advance = (local: number, bytes: number): Code => set(local, [get(local), constant(bytes), 0x6a]);
const repeatWhileBelow = (
  local: number,
  limit: number,
  body: Code,
): Code => [0x03, 0x40, body, get(local), constant(limit), 0x49, 0x0d, 0, 0x0b];
const load = (local: number, offset: number): Code => [get(local), vector(0x00), 4, number(offset)];
const xor = (a: Code, b: Code): Code => [a, b, vector(0x51)];
const addWords = (a: Code, b: Code): Code => [a, b, vector(0xae)];
const addLongs = (a: Code, b: Code): Code => [a, b, vector(0xce)];
const multiplyLowWords = (a: Code, b: Code): Code => [a, b, vector(0xde)];
const multiplyHighWords = (a: Code, b: Code): Code => [a, b, vector(0xdf)];
const sumOfLongs = (local: number): Code => [get(local), vector(0x1d), 0, get(local), vector(0x1d), 1, 0x7c];
const storeLong = (address: number, value: Code): Code => [constant(address), value, 0x37, 3, 0];

/** A module that exports its `memory` and `digest(at)`. */
function assemble(): Uint8Array<ArrayBuffer> {
  const [at, key, left, right, leftXor, rightXor, firstSum] = [0, 1, 2, 3, 4, 5, 6];
  const locals = list([[1, I32], [4 + SUMS, V128]]);
  const addToSum = (strand: number, factors: number, partners: number): Code => {
    const [a, b, sum] = [get(factors), get(partners), firstSum + strand];
    return [
      set(factors, addWords(a, load(key, KEY_AT + strand * SHARE_BYTES))),
      set(partners, addWords(b, load(key, KEY_AT + strand * SHARE_BYTES + VECTOR_BYTES))),
      set(sum, addLongs(get(sum), addLongs(multiplyLowWords(a, b), multiplyHighWords(a, b)))),
    ];
  };
  const body = [
    repeatWhileBelow(key, KEY_BYTES, [
      STRANDS.map((strand) => [
        set(left, load(at, strand * SHARE_BYTES)),
        set(right, load(at, strand * SHARE_BYTES + VECTOR_BYTES)),
        set(leftXor, strand === 0 ? get(left) : xor(get(leftXor), get(left))),
        set(rightXor, strand === 0 ? get(right) : xor(get(rightXor), get(right))),
        addToSum(strand, left, right),
      ]),
      addToSum(STRANDS.length, leftXor, rightXor),
      advance(key, SUMS * SHARE_BYTES),
      advance(at, STRANDS.length * SHARE_BYTES),
    ]),
    Array.from({ length: SUMS }, (_, strand) => storeLong(RESULT_AT + 8 * strand, sumOfLongs(firstSum + strand))),
  ];
  const pages = Math.ceil((RESULT_AT + 8 * SUMS) / PAGE_BYTES);
  const section = (id: number, ...items: Code[]): Code => [id, sized(list(items))];
  const [types, functions, memories, exports, code] = [1, 3, 5, 7, 10];
  return Uint8Array.from(flat([
    [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
    section(types, [0x60, list([I32]), list([])]),
    section(functions, 0),
    section(memories, [1, pages, pages]),
    section(exports, [name("digest"), 0, 0], [name("memory"), 2, 0]),
    section(code, sized([locals, body, 0x0b])),
  ]));
}
