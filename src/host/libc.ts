import { getSystemErrorMessage } from "node:util";
import { Failure } from "../errors.ts";
import { type Raw, toText } from "./raw-path.ts";

/** Deno's own file API cannot name a file that is not UTF-8, and cannot work relative to an open directory. */
const library = Deno.dlopen("libc.so.6", {
  __errno_location: { parameters: [], result: "pointer" },
  openat: { parameters: ["i32", "buffer", "i32", "u32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  closeAside: { name: "close", parameters: ["i32"], result: "i32", nonblocking: true },
  read: { parameters: ["i32", "buffer", "usize"], result: "i32" },
  pread: { parameters: ["i32", "buffer", "usize", "i64"], result: "i32" },
  pwrite: { parameters: ["i32", "buffer", "usize", "i64"], result: "i32" },
  lseek: { parameters: ["i32", "i64", "i32"], result: "i64" },
  ftruncate: { parameters: ["i32", "i64"], result: "i32" },
  fallocate: { parameters: ["i32", "i32", "i64", "i64"], result: "i32" },
  preadAside: { name: "pread", parameters: ["i32", "buffer", "usize", "i64"], result: "i32", nonblocking: true },
  pwriteAside: { name: "pwrite", parameters: ["i32", "buffer", "usize", "i64"], result: "i32", nonblocking: true },
  sync_file_range: { parameters: ["i32", "i64", "i64", "u32"], result: "i32" },
  posix_fadvise: { parameters: ["i32", "i64", "i64", "i32"], result: "i32" },
  memcmp: { parameters: ["buffer", "buffer", "usize"], result: "i32" },
  statx: { parameters: ["i32", "buffer", "i32", "u32", "buffer"], result: "i32" },
  mkdirat: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  unlinkat: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  renameat: { parameters: ["i32", "buffer", "i32", "buffer"], result: "i32" },
  linkat: { parameters: ["i32", "buffer", "i32", "buffer", "i32"], result: "i32" },
  symlinkat: { parameters: ["buffer", "i32", "buffer"], result: "i32" },
  readlinkat: { parameters: ["i32", "buffer", "buffer", "usize"], result: "i32" },
  fchownat: { parameters: ["i32", "buffer", "u32", "u32", "i32"], result: "i32" },
  // Deno's own goes by the mode bits, and does not ask a server.
  access: { parameters: ["buffer", "i32"], result: "i32" },
  chmod: { parameters: ["buffer", "u32"], result: "i32" },
  utimensat: { parameters: ["i32", "buffer", "buffer", "i32"], result: "i32" },
  llistxattr: { parameters: ["buffer", "buffer", "usize"], result: "i32" },
  lgetxattr: { parameters: ["buffer", "buffer", "buffer", "usize"], result: "i32" },
  lsetxattr: { parameters: ["buffer", "buffer", "buffer", "usize", "i32"], result: "i32" },
  lremovexattr: { parameters: ["buffer", "buffer"], result: "i32" },
  inotify_init1: { parameters: ["i32"], result: "i32" },
  inotify_add_watch: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  fanotify_init: { parameters: ["u32", "u32"], result: "i32" },
  fanotify_mark: { parameters: ["i32", "u32", "u64", "i32", "buffer"], result: "i32" },
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  connect: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  getsockopt: { parameters: ["i32", "i32", "i32", "buffer", "buffer"], result: "i32" },
  poll: { parameters: ["buffer", "usize", "i32"], result: "i32" },
  fstatfs: { parameters: ["i32", "buffer"], result: "i32" },
  syncfs: { parameters: ["i32"], result: "i32", nonblocking: true },
  ioctlWithNumber: { name: "ioctl", parameters: ["i32", "u64", "i32"], result: "i32" },
  ioctlWithBuffer: { name: "ioctl", parameters: ["i32", "u64", "buffer"], result: "i32" },
  // Older glibc has no wrappers for these.
  getdents64: { name: "syscall", parameters: ["i64", "i32", "buffer", "u32"], result: "i32" },
  mknodat: { name: "syscall", parameters: ["i64", "i32", "buffer", "u32", "u32"], result: "i32" },
  open_tree: { name: "syscall", parameters: ["i64", "i32", "buffer", "u32"], result: "i32" },
  mount_setattr: { name: "syscall", parameters: ["i64", "i32", "buffer", "u32", "buffer", "usize"], result: "i32" },
});

export const libc = { ...library.symbols };

/** From now on, `notice` runs before every call. It must not use `libc` or `cString` itself. */
export function beforeEachCall(notice: () => unknown): void {
  for (const [name, call] of Object.entries(libc) as [string, (...args: unknown[]) => unknown][]) {
    Reflect.set(libc, name, (...args: unknown[]) => (notice(), call(...args)));
  }
}

const arm = Deno.build.arch === "aarch64";

export const SYSCALL = {
  getdents64: arm ? 61n : 217n,
  mknodat: arm ? 33n : 259n,
  open_tree: 428n,
  mount_setattr: 442n,
};

export const OPEN = {
  read: 0,
  readWrite: 2,
  create: 0o100,
  createNew: 0o300,
  nonBlocking: 0o4000,
  directory: arm ? 0o40000 : 0o200000,
  direct: arm ? 0o200000 : 0o40000,
  noFollow: arm ? 0o100000 : 0o400000,
  keepAccessTime: Deno.uid() === 0 ? 0o1000000 : 0,
  closeOnExec: 0o2000000,
  pathOnly: 0o10000000,
};

export const AT = {
  workingDirectory: -100,
  noFollow: 0x100,
  removeDirectory: 0x200,
  noAutomount: 0x800,
  itself: 0x1000,
};

export const ERRNO = {
  EPERM: 1,
  ENOENT: 2,
  ENXIO: 6,
  E2BIG: 7,
  EAGAIN: 11,
  EXDEV: 18,
  ENOTDIR: 20,
  EINVAL: 22,
  ENOSPC: 28,
  ERANGE: 34,
  ENAMETOOLONG: 36,
  ELOOP: 40,
  ENODATA: 61,
  ENOTSUP: 95,
  ESTALE: 116,
  EDQUOT: 122,
};

const errnoCell = new Int32Array(
  Deno.UnsafePointerView.getArrayBuffer(libc.__errno_location() as Deno.PointerObject, 4),
);

/** The error of the call that has just failed. */
export function errno(): number {
  return errnoCell[0] ?? 0;
}

export function describeErrno(errno: number): string {
  return errno === ERRNO.ESTALE ? "stale file handle" : getSystemErrorMessage(-errno) ?? `error ${errno}`;
}

export class SystemError extends Failure {
  constructor(readonly errno: number, readonly action: string, readonly path: Raw) {
    const full = errno === ERRNO.ENOSPC || errno === ERRNO.EDQUOT;
    super(
      `Cannot ${action} ${toText(path)}: ${describeErrno(errno)}`,
      full ? "Free some room on that disk, then try again." : "Check that file and its filesystem, then try again.",
    );
  }
}

export function check(result: number, action: string, path: Raw): number {
  if (result < 0) throw new SystemError(errno(), action, path);
  return result;
}

/** Undefined where a path has gone, or is no longer the kind of thing that it was. A stale handle says neither. */
export function unlessGone<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    const gone = [ERRNO.ENOENT, ERRNO.ENOTDIR, ERRNO.ELOOP];
    if (error instanceof SystemError && gone.includes(error.errno)) return undefined;
    throw error;
  }
}

const stringBuffers = [new Uint8Array(8192), new Uint8Array(8192)] as const;

/** A C string in a reused buffer, valid until the next call with the same slot. */
export function cString(raw: Raw, slot: 0 | 1 = 0): Uint8Array<ArrayBuffer> {
  const buffer = stringBuffers[slot];
  if (raw.length >= buffer.length) throw new SystemError(ERRNO.ENAMETOOLONG, "use the name", raw.slice(0, 80));
  for (let index = 0; index < raw.length; index++) buffer[index] = raw.charCodeAt(index);
  buffer[raw.length] = 0;
  return buffer;
}

/** An open file or directory. */
export class Descriptor implements Disposable {
  constructor(readonly fd: number, readonly label: Raw) {}

  /** Never follows a link in the last name. */
  open(name: Raw, flags: number, mode = 0): Descriptor {
    const label = `${this.label}/${name}`;
    const allFlags = flags | OPEN.noFollow | OPEN.closeOnExec;
    return new Descriptor(check(libc.openat(this.fd, cString(name), allFlags, mode), "open", label), label);
  }

  /** A path that leads to exactly this open file, whatever has been renamed since. */
  get procPath(): string {
    return `/proc/self/fd/${this.fd}`;
  }

  [Symbol.dispose](): void {
    libc.close(this.fd);
  }
}
