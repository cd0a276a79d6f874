// What `statx` says of a name, and the packed form in which a listing keeps a directory's entries.
import { AT, check, cString, type Descriptor, libc } from "../host/libc.ts";
import type { Raw } from "../host/raw-path.ts";
import type { Place } from "./cursor.ts";

export const TYPE_BITS = {
  fifo: 0o010000,
  char: 0o020000,
  directory: 0o040000,
  block: 0o060000,
  file: 0o100000,
  symlink: 0o120000,
  socket: 0o140000,
} as const;
export type EntryType = keyof typeof TYPE_BITS;
const TYPES = new Map(Object.entries(TYPE_BITS).map(([type, bits]) => [bits as number, type as EntryType]));

/** A FIFO or a device: an entry that `mknod` makes, and that Kopia does not store. */
export function isNode(type: EntryType): boolean {
  return type === "fifo" || type === "char" || type === "block";
}

export interface Entry {
  name: Raw;
  type: EntryType;
  /** Permissions, with the setuid, setgid and sticky bits. */
  mode: number;
  uid: number;
  gid: number;
  links: number;
  inode: bigint;
  device: number;
  size: number;
  allocated: number;
  /** Nanoseconds. */
  ctime: bigint;
  mtime: bigint;
  major: number;
  minor: number;
}

/** Whether both describe one file with nothing done to it in between, provided that its ctime can be trusted. */
export function sameVersion(a: Entry, b: Entry): boolean {
  return a.inode === b.inode && a.ctime === b.ctime && a.mtime === b.mtime && a.size === b.size && a.type === b.type;
}

/*
 * A directory's entries are packed as 32-bit words: the fields of `struct statx` below, the name's length, then the
 * name. Half a million entries take 45 MB this way, and an unchanged directory is recognised without decoding it.
 */
export const STATX_WORDS = [4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 24, 25, 26, 28, 29, 30, 32, 33, 34, 35];
export const HEADER_WORDS = STATX_WORDS.length + 1;
export const INODE_WORD = 4;
export const CTIME_WORD = 10;
export const DEVICE_WORD = 18;
export const STATX_BASIC = 0x7ff;

const statxWords = new Uint32Array(64);

export function statEntry({ directory, name }: Place): Entry {
  const flags = AT.noFollow | AT.noAutomount | AT.itself;
  check(
    libc.statx(directory.fd, cString(name), flags, STATX_BASIC, statxWords),
    "examine",
    `${directory.label}/${name}`,
  );
  return decode(Uint32Array.from(STATX_WORDS, (word) => statxWords[word] ?? 0), 0, name);
}

export function statOpen(file: Descriptor): Entry {
  return statEntry({ directory: file, name: "" });
}

/** Whether only its name is known. It then passes for a directory. */
export function isBlank({ inode, ctime, links }: Entry): boolean {
  return inode === 0n && ctime === 0n && links === 0;
}

export function samePacking(a: Uint32Array, b: Uint32Array): boolean {
  if (a.length !== b.length) return false;
  for (let index = 0; index < a.length; index++) if (a[index] !== b[index]) return false;
  return true;
}

/** The word after the entry that begins at `at`. */
export function recordEnd(packed: Uint32Array, at: number): number {
  return at + HEADER_WORDS + ((packed[at + HEADER_WORDS - 1] ?? 0) + 3 >> 2);
}

export function nameAt(packed: Uint32Array, at: number): Raw {
  let name = "";
  for (let index = 0, length = packed[at + HEADER_WORDS - 1] ?? 0; index < length; index++) {
    name += String.fromCharCode((packed[at + HEADER_WORDS + (index >> 2)] ?? 0) >>> (index & 3) * 8 & 0xff);
  }
  return name;
}

/** Whether it is a file or a symlink, and has only this name. */
export function isPlainAt(packed: Uint32Array, at: number): boolean {
  const type = (packed[at + 3] ?? 0) & 0o170000;
  return packed[at] === 1 && (type === TYPE_BITS.file || type === TYPE_BITS.symlink);
}

export function countEntries(packed: Uint32Array): number {
  let entries = 0;
  for (let at = 0; at < packed.length; at = recordEnd(packed, at)) entries++;
  return entries;
}

export function* packedNames(packed: Uint32Array): Generator<Raw> {
  for (let at = 0; at < packed.length; at = recordEnd(packed, at)) yield nameAt(packed, at);
}

export function unpackAt(packed: Uint32Array, at: number): Entry {
  return decode(packed, at, nameAt(packed, at));
}

export function* unpack(packed: Uint32Array): Generator<Entry> {
  for (let at = 0; at < packed.length; at = recordEnd(packed, at)) yield unpackAt(packed, at);
}

/** Each entry with its own words, from which another packing can be joined. */
export function* recordsOf(packed: Uint32Array): Generator<{ entry: Entry; record: Uint32Array }> {
  let at = 0;
  for (const entry of unpack(packed)) {
    yield { entry, record: packed.subarray(at, at += HEADER_WORDS + (entry.name.length + 3 >> 2)) };
  }
}

export function joinRecords(records: Uint32Array[]): Uint32Array {
  const packed = new Uint32Array(records.reduce((words, { length }) => words + length, 0));
  let at = 0;
  for (const record of records) packed.set(record, (at += record.length) - record.length);
  return packed;
}

export function withChangeTime(record: Uint32Array, ctime: bigint): Uint32Array {
  const seconds = ctime / 1_000_000_000n;
  const changed = record.slice();
  changed.set([seconds & 0xffffffffn, seconds >> 32n, ctime % 1_000_000_000n].map(Number), CTIME_WORD);
  return changed;
}

function decode(words: Uint32Array, at: number, name: Raw): Entry {
  const word = (index: number): number => words[at + index] ?? 0;
  const wide = (index: number): number => word(index) + (word(index + 1) | 0) * 2 ** 32;
  const time = (index: number): bigint => BigInt(wide(index)) * 1_000_000_000n + BigInt(word(index + 2));
  return {
    name,
    links: word(0),
    uid: word(1),
    gid: word(2),
    type: TYPES.get(word(3) & 0o170000) ?? "socket",
    mode: word(3) & 0o7777,
    inode: word(5) === 0 ? BigInt(word(4)) : BigInt(word(5)) << 32n | BigInt(word(4)),
    size: wide(6),
    allocated: wide(8) * 512,
    ctime: time(CTIME_WORD),
    mtime: time(13),
    major: word(16),
    minor: word(17),
    device: word(18) * 2 ** 20 + word(19),
  };
}
