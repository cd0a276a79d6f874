// Reads, writes and copies the bytes of regular files, with their holes.
import { AT, check, cString, Descriptor, ERRNO, errno, libc, OPEN, SystemError } from "../host/libc.ts";
import type { Place } from "./cursor.ts";
import { statOpen } from "./entry.ts";
import type { Pace } from "./listing.ts";

/** From a first byte up to an end. */
export type Extent = [start: number, end: number];

/** As much of a descriptor as another thread can be given. */
export type Opened = Pick<Descriptor, "fd" | "label">;

const [SEEK_DATA, SEEK_HOLE] = [3, 4];
const FICLONE = 0x40049409n;
const PUNCH_HOLE = 3;
const BLOCK_BYTES = 4096;
const START_WRITING = 2;
const WRITE_AND_WAIT = 7;
const NOT_NEEDED = 4;
const MOST_HOLES = 4096;
/** Small enough that both sides of a comparison stay in the processor's cache. */
const CHUNK_BYTES = 128 * 1024;
const CHUNKS_PER_PACE = 32;
const wanted = new Uint8Array(CHUNK_BYTES);
const present = new Uint8Array(CHUNK_BYTES);
const zeroBlock = new Uint8Array(BLOCK_BYTES);

/** Looks before it opens, so that a device or pipe put in a file's place is never opened. */
export function openRegularFile({ directory, name }: Place, flags = OPEN.read): Descriptor {
  using pinned = directory.open(name, OPEN.pathOnly);
  if (statOpen(pinned).type !== "file") throw new SystemError(ERRNO.ENOENT, "open", pinned.label);
  const fd = libc.openat(
    AT.workingDirectory,
    cString(pinned.procPath),
    flags | OPEN.keepAccessTime | OPEN.closeOnExec,
    0,
  );
  return new Descriptor(check(fd, "open", pinned.label), pinned.label);
}

/** Seeking also waits for a write that is under way, because it takes the file's lock. */
export function* dataExtents(file: Descriptor, size: number): Generator<Extent> {
  for (let offset = 0; offset < size;) {
    const start = Number(libc.lseek(file.fd, BigInt(offset), SEEK_DATA));
    if (start < 0 && errno() === ERRNO.ENXIO || start >= size) return;
    const end = start < 0 ? -1 : Number(libc.lseek(file.fd, BigInt(start), SEEK_HOLE));
    // A filesystem that cannot tell has data everywhere.
    const extent: Extent = end <= start ? [offset, size] : [start, Math.min(end, size)];
    yield extent;
    offset = extent[1];
  }
}

export function* gaps(extents: Iterable<Extent>, [from, to]: Extent): Generator<Extent> {
  for (const [start, end] of extents) {
    if (start >= to) break;
    if (start > from) yield [from, start];
    from = Math.max(from, end);
  }
  if (from < to) yield [from, to];
}

/** With too many to list, the whole file counts as a place where holes may be. */
export function holesOf(file: Descriptor, size: number): Extent[] {
  const holes = gaps(dataExtents(file, size), [0, size]).take(MOST_HOLES + 1).toArray();
  return holes.length > MOST_HOLES ? [[0, size]] : holes;
}

/** Writes zeros into every hole that is not in `keep`. */
export function fillHoles(file: Descriptor, size: number, keep: Extent[]): void {
  const zeros = new Uint8Array(CHUNK_BYTES);
  for (const hole of [...gaps(dataExtents(file, size), [0, size])]) {
    for (const [start, end] of gaps(keep, hole)) {
      for (let at = start; at < end; at += CHUNK_BYTES) {
        writeAt(file, zeros.subarray(0, Math.min(CHUNK_BYTES, end - at)), at);
      }
    }
  }
}

export function punchHole(file: Opened, [start, end]: Extent): void {
  check(libc.fallocate(file.fd, PUNCH_HOLE, BigInt(start), BigInt(end - start)), "write", file.label);
}

/** Shares the file's blocks with the copy, if the filesystem can. */
export function reflinkFile(from: Descriptor, to: Descriptor): boolean {
  return libc.ioctlWithNumber(to.fd, FICLONE, from.fd) === 0;
}

/**
 * Makes `copy` equal to the first `size` bytes of `original`, holes included, and returns the size that it found.
 * An earlier copy is patched: only chunks that differ are written.
 */
export async function copyContent(original: Descriptor, copy: Descriptor, size: number, pace: Pace): Promise<number> {
  const patching = statOpen(copy).size > 0;
  check(libc.ftruncate(copy.fd, BigInt(size)), "write", copy.label);
  const extents = [...dataExtents(original, size)];
  for (const hole of patching ? gaps(extents, [0, size]) : []) punchHole(copy, hole);
  let chunks = 0;
  for (const [start, end] of extents) {
    for (let at = start; at < end;) {
      const length = readAt(original, wanted, Math.min(CHUNK_BYTES, end - at), at);
      if (length === 0) {
        check(libc.ftruncate(copy.fd, BigInt(at)), "write", copy.label);
        return at;
      }
      const same = patching && readAt(copy, present, length, at) === length &&
        libc.memcmp(wanted, present, BigInt(length)) === 0;
      if (!same) writeAt(copy, wanted.subarray(0, length), at);
      at += length;
      if (++chunks % CHUNKS_PER_PACE === 0) await pace();
    }
  }
  return size;
}

/** The first `size` bytes of a small file. */
export function readWhole(place: Place, size: number): Uint8Array {
  using file = openRegularFile(place);
  const bytes = new Uint8Array(size);
  let done = 0;
  for (let length = 1; length > 0 && done < size; done += length) {
    length = readAt(file, bytes.subarray(done), size - done, done);
  }
  return bytes.subarray(0, done);
}

export function readAt(file: Opened, buffer: Uint8Array<ArrayBuffer>, length: number, offset: number): number {
  return check(libc.pread(file.fd, buffer, BigInt(length), BigInt(offset)), "read", file.label);
}

export function writeAt(file: Opened, bytes: Uint8Array<ArrayBuffer>, offset: number): void {
  for (let done = 0; done < bytes.length;) {
    const rest = bytes.subarray(done);
    done += check(libc.pwrite(file.fd, rest, BigInt(rest.length), BigInt(offset + done)), "write", file.label);
  }
}

/** Into a new file. Leaves out the zeros that lie in `holes`. */
export function writeAround(file: Opened, bytes: Uint8Array<ArrayBuffer>, offset: number, holes: Extent[]): void {
  const part = (start: number, end: number): Uint8Array<ArrayBuffer> => bytes.subarray(start - offset, end - offset);
  const end = offset + bytes.length;
  let at = offset;
  const writeUnlessZeros = (until: number): void => {
    while (at < until) {
      const next = Math.min(until, at - at % BLOCK_BYTES + BLOCK_BYTES);
      if (libc.memcmp(part(at, next), zeroBlock, BigInt(next - at)) !== 0) writeAt(file, part(at, next), at);
      at = next;
    }
  };
  for (const [start, stop] of gaps(holes, [offset, end])) {
    writeUnlessZeros(start);
    writeAt(file, part(start, stop), start);
    at = stop;
  }
  writeUnlessZeros(end);
}

/** Only a hint, so that the disk works meanwhile: the sync that follows tells of any error. */
export function beginWriteOut(file: Opened, offset: number, length: number): void {
  libc.sync_file_range(file.fd, BigInt(offset), BigInt(length), START_WRITING);
}

/** Writes that part out, and frees its room in the page cache. `[0, 0]` is the whole file. */
export function dropFromCache(file: Opened, [start, end]: Extent): void {
  check(libc.sync_file_range(file.fd, BigInt(start), BigInt(end - start), WRITE_AND_WAIT), "write", file.label);
  libc.posix_fadvise(file.fd, BigInt(start), BigInt(end - start), NOT_NEEDED);
}
