// Reads a directory's names and examines them, into the packed form of `entry.ts`.
import { Failure } from "../errors.ts";
import { AT, check, cString, describeErrno, type Descriptor, ERRNO, errno, libc, SYSCALL } from "../host/libc.ts";
import { type Raw, toText } from "../host/raw-path.ts";
import { HEADER_WORDS, recordEnd, samePacking, STATX_BASIC, STATX_WORDS, TYPE_BITS } from "./entry.ts";

const MAX_RECORD_WORDS = HEADER_WORDS + 256;
const STATX_MODE_WORD = 7;
/** How often a name must be listed and not found before that is no longer put down to a busy directory. */
const GHOST_SIGHTINGS = 4;
/** Names keep their order. If more than this many in a row have gone, an earlier packing is of no further use. */
const MOST_SKIPPED = 64;

const statxWords = new Uint32Array(64);
const direntBytes = new Uint8Array(128 * 1024);
const nameWords = new Uint32Array(257);
const nameBytes = new Uint8Array(nameWords.buffer);
let scratch = new Uint32Array(64 * 1024);
let scratchBytes = new Uint8Array(scratch.buffer);

/** Which of a directory's entries are wanted. Those that are not examined are packed blank: see `isBlank`. */
export interface NameFilter {
  only?: Raw;
  /** Names that are never examined. One may be the top of a mount that hangs. */
  unexamined?: Set<Raw>;
  /** Whether it does not matter that this name cannot be examined. */
  isUnwanted?: (name: Raw) => boolean;
  /** Whether this name is left out altogether. */
  isSkipped?: (name: Raw) => boolean;
  earlier?: EarlierPacking;
}

/** What is known to hold still of an earlier packing of the same directory. */
export interface EarlierPacking {
  packed: Uint32Array;
  /** Its names need not be read again. */
  hasSameNames: boolean;
  /** Whether the entry that begins at this word need not be examined again. It is asked in rising order. */
  isCurrent?: (at: number) => boolean;
}

/** Packs a directory's entries. Only one that has really gone is left out. The result is valid until the next call. */
export function packDirectory(directory: Descriptor, selection: NameFilter = {}): Uint32Array {
  const { only, unexamined, isUnwanted, isSkipped, earlier } = selection;
  let [used, next] = [0, 0];
  let [sought, notFound] = [new Set<Raw>(), new Set<Raw>()];
  let sightings = 1;
  const takeEarlier = ({ packed, isCurrent }: EarlierPacking, length: number): boolean => {
    let at = isCurrent ? findName(packed, next, length) : -1;
    if (at < 0) return false;
    next = recordEnd(packed, at);
    if (!isCurrent?.(at)) return false;
    makeRoom(used);
    while (at < next) scratch[used++] = packed[at++] ?? 0;
    return true;
  };
  const pack = (length: number): void => {
    if (sought.size > 0 && !sought.has(currentName(length)) || isSkipped?.(currentName(length))) return;
    if (unexamined?.has(currentName(length))) blankStatx();
    else if (earlier && takeEarlier(earlier, length)) return;
    else if (libc.statx(directory.fd, nameBytes, AT.noFollow | AT.noAutomount, STATX_BASIC, statxWords) < 0) {
      const [error, name] = [errno(), currentName(length)];
      if (error === ERRNO.ENOENT && sightings < GHOST_SIGHTINGS) return void notFound.add(name);
      if (!isUnwanted?.(name)) throw new UnreadableEntry(error, `${directory.label}/${name}`);
      blankStatx();
    }
    used = packCurrent(length, used);
  };
  if (only !== undefined) pack(takeName(cString(only), 0));
  // A share can list a name that it will not look up, such as one with a character that its protocol forbids.
  for (; only === undefined && (sightings === 1 || sought.size > 0); sightings++) {
    if (earlier?.hasSameNames && sightings === 1) forEachPackedName(earlier.packed, pack);
    else forEachName(directory, pack);
    [sought, notFound] = [notFound, new Set()];
  }
  return scratch.subarray(0, used);
}

/** Whether each of these entries is in the directory as it was packed. */
export function isAsPacked(directory: Descriptor, packed: Uint32Array): boolean {
  let used = 0;
  forEachPackedName(packed, (length) => {
    if (libc.statx(directory.fd, nameBytes, AT.noFollow | AT.noAutomount, STATX_BASIC, statxWords) < 0) return;
    used = packCurrent(length, used);
  });
  return samePacking(scratch.subarray(0, used), packed);
}

/** A directory's names, none of them examined. */
export function namesOf(directory: Descriptor): Raw[] {
  const names: Raw[] = [];
  forEachName(directory, (length) => names.push(currentName(length)));
  return names;
}

/** Not a `SystemError`, so that nobody takes it for news of the directory itself, which is still there. */
class UnreadableEntry extends Failure {
  constructor(errno: number, path: Raw) {
    const reason = errno === ERRNO.ENOENT ? "its directory lists it, but it cannot be found" : describeErrno(errno);
    super(`Cannot examine ${toText(path)}: ${reason}`, "Mend that entry or its mount, or add it to exclude_patterns.");
  }
}

/** Puts each name into `nameBytes` in turn, and passes its length. */
function forEachName(directory: Descriptor, visit: (length: number) => void): void {
  check(Number(libc.lseek(directory.fd, 0n, 0)), "list", directory.label);
  while (true) {
    const filled = libc.getdents64(SYSCALL.getdents64, directory.fd, direntBytes, direntBytes.length);
    if (check(filled, "list", directory.label) === 0) return;
    for (let at = 0; at < filled; at += (direntBytes[at + 16] ?? 0) | (direntBytes[at + 17] ?? 0) << 8) {
      const length = takeName(direntBytes, at + 19);
      const isDots = nameBytes[0] === 46 && (length === 1 || length === 2 && nameBytes[1] === 46);
      if (!isDots) visit(length);
    }
  }
}

function forEachPackedName(packed: Uint32Array, visit: (length: number) => void): void {
  for (let at = 0; at < packed.length; at = recordEnd(packed, at)) {
    const length = packed[at + HEADER_WORDS - 1] ?? 0;
    for (let index = 0; index * 4 < length; index++) nameWords[index] = packed[at + HEADER_WORDS + index] ?? 0;
    nameBytes[length] = 0;
    visit(length);
  }
}

/** Where the entry with the name in `nameBytes` begins, at `from` or soon after. -1 if it does not. */
function findName(packed: Uint32Array, from: number, length: number): number {
  for (let index = length; index & 3; index++) nameBytes[index] = 0;
  for (let at = from, skipped = 0; at < packed.length && skipped <= MOST_SKIPPED; skipped++) {
    const end = recordEnd(packed, at);
    let index = 0;
    while (at + HEADER_WORDS + index < end && packed[at + HEADER_WORDS + index] === nameWords[index]) index++;
    if (at + HEADER_WORDS + index === end && packed[at + HEADER_WORDS - 1] === length) return at;
    at = end;
  }
  return -1;
}

function takeName(source: Uint8Array, start: number): number {
  let length = 0;
  while ((nameBytes[length] = source[start + length] ?? 0) !== 0) length++;
  return length;
}

function currentName(length: number): Raw {
  let name = "";
  for (let index = 0; index < length; index++) name += String.fromCharCode(nameBytes[index] ?? 0);
  return name;
}

function blankStatx(): void {
  statxWords.fill(0)[STATX_MODE_WORD] = TYPE_BITS.directory;
}

function makeRoom(used: number): void {
  if (used + MAX_RECORD_WORDS <= scratch.length) return;
  const larger = new Uint32Array(scratch.length * 2);
  larger.set(scratch);
  scratch = larger;
  scratchBytes = new Uint8Array(larger.buffer);
}

/** Appends `statxWords` and `nameBytes`, and returns the new end. */
function packCurrent(length: number, used: number): number {
  makeRoom(used);
  for (let index = 0; index < STATX_WORDS.length; index++) scratch[used++] = statxWords[STATX_WORDS[index] ?? 0] ?? 0;
  scratch[used++] = length;
  const end = used + (length + 3 >> 2);
  scratch[end - 1] = 0;
  for (let index = 0; index < length; index++) scratchBytes[used * 4 + index] = nameBytes[index] ?? 0;
  return end;
}
