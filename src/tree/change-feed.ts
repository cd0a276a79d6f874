// Has the kernel tell, through fanotify, which inodes of a whole filesystem are changed: by any name, mount or process.
import { release } from "node:os";
import { cString, describeErrno, type Descriptor, ERRNO, errno, libc, OPEN } from "../host/libc.ts";
import { openDirectory } from "./cursor.ts";
import { statOpen } from "./entry.ts";
import { reliableFilesystem } from "./filesystem.ts";
import { halvesOf, InodeSet } from "./inode-set.ts";

/** Earlier kernels are silent about writes through an overlay, and some about those by splice or io_uring. */
const LEAST_KERNEL = { major: 6, minor: 6 };
/** Those whose file handles begin with the inode's number. */
const FILESYSTEMS = ["ext4", "xfs", "btrfs"];
/** By the type of handle: how many words that number takes. */
const INODE_WORDS = new Map([[0x01, 1], [0x81, 2], [0x4d, 2]]);
/** The kernel keeps 16,384 events. A queue without a limit would fill its memory while we are suspended. */
const READ_EVERY_MS = 10;
/** Several full queues. */
const MOST_READS = 100;

const INIT = { closeOnExec: 1, nonBlocking: 2, reportHandles: 0x200 };
const MARK = { add: 1, remove: 2, filesystem: 0x100 };
const EVENT = {
  /** Written, given other attributes or links, or closed after writing. */
  content: 0x2 | 0x4 | 0x8,
  opened: 0x20,
  /** Of a directory: a name in it has come or gone. */
  names: 0x40 | 0x80 | 0x100 | 0x200,
  deletedOrMoved: 0x400 | 0x800,
  overflow: 0x4000,
  onDirectory: 0x40000000,
};
/** In `struct fanotify_event_metadata` and the `fanotify_event_info_fid` after it. */
const WORD = { length: 0, mask: 2, handleType: 10, handle: 11 };

const events = new Uint32Array(16 * 1024);

export function kernelTellsAll(version: string): boolean {
  const [major = 0, minor = 0] = version.split(".").map((part) => parseInt(part));
  return major > LEAST_KERNEL.major || major === LEAST_KERNEL.major && minor >= LEAST_KERNEL.minor;
}

/**
 * A write through a mapping, a reflink and some others raise no event of their own. They all need an open file, so they
 * show when that is closed; for files that stay open, see `includeOpens`.
 */
export class ChangeFeed implements Disposable {
  /** As of the last `read`. */
  readonly changed = new InodeSet();
  /** Why `changed` may lack an inode. Once there is a doubt, the feed has ended. */
  doubt: string | undefined;
  private readonly directory: Descriptor;
  private readonly ownInode: [number, number];
  private readonly resources = new DisposableStack();
  private fd = -1;
  private hasSeenOwnOpen = false;

  /** `realPath` is any directory of the filesystem. */
  constructor(realPath: string) {
    this.directory = this.resources.use(openDirectory(realPath));
    this.ownInode = halvesOf(statOpen(this.directory).inode);
    if (!kernelTellsAll(release())) this.end(`Linux ${release()} does not tell of every write`);
    else if (!FILESYSTEMS.includes(reliableFilesystem(realPath) ?? "")) this.end("it is not on ext4, XFS or btrfs");
    else this.subscribe();
  }

  /** Whether a file also counts as changed when it is opened. That makes many events, so it is for a short time. */
  includeOpens(include: boolean): void {
    this.mark(include ? MARK.add : MARK.remove, EVENT.opened);
    if (!include || this.doubt) return;
    // An open of our own proves that events arrive, and that we read their inodes right.
    this.directory.open(".", OPEN.directory)[Symbol.dispose]();
    this.read();
    if (!this.hasSeenOwnOpen) this.end("fanotify did not tell of a test");
  }

  /** Takes in all that has happened so far. */
  read(): void {
    for (let reads = 0; !this.doubt; reads++) {
      const bytes = libc.read(this.fd, events, BigInt(events.byteLength));
      if (bytes < 0 && errno() === ERRNO.EAGAIN) return;
      if (bytes <= 0) return this.end(`fanotify cannot be read: ${describeErrno(errno())}`);
      if (reads > MOST_READS) return this.end("changes come faster than they can be read");
      for (let at = 0; at * 4 < bytes && !this.doubt; at += (events[at + WORD.length] ?? 0) / 4) this.note(at);
    }
  }

  end(doubt: string): void {
    this.doubt ??= doubt;
    this.resources.dispose();
  }

  [Symbol.dispose](): void {
    this.end("it has been closed");
  }

  private subscribe(): void {
    const fd = this.fd = libc.fanotify_init(INIT.closeOnExec | INIT.nonBlocking | INIT.reportHandles, OPEN.read);
    if (fd < 0) return this.end(`fanotify is refused: ${describeErrno(errno())}`);
    // Closing takes the kernel a while, so it is not awaited.
    this.resources.defer(() => void libc.closeAside(fd));
    Deno.unrefTimer(this.resources.adopt(setInterval(() => this.read(), READ_EVERY_MS), clearInterval));
    this.mark(MARK.add, EVENT.content | EVENT.names | EVENT.deletedOrMoved | EVENT.onDirectory);
  }

  private mark(action: number, mask: number): void {
    if (this.doubt) return;
    if (libc.fanotify_mark(this.fd, action | MARK.filesystem, BigInt(mask), this.directory.fd, cString(".")) === 0) {
      return;
    }
    this.end(`fanotify is refused for its filesystem: ${describeErrno(errno())}`);
  }

  private note(at: number): void {
    const mask = events[at + WORD.mask] ?? 0;
    if (mask & EVENT.overflow) return this.end("the kernel has dropped events");
    const words = INODE_WORDS.get(events[at + WORD.handleType] ?? 0);
    if (!words || (events[at + WORD.length] ?? 0) < (WORD.handle + words) * 4) {
      return this.end("an event names no inode");
    }
    const [low, high] = [events[at + WORD.handle] ?? 0, words === 2 ? events[at + WORD.handle + 1] ?? 0 : 0];
    if (mask !== (EVENT.opened | EVENT.onDirectory)) this.changed.add(low, high);
    if (mask & EVENT.opened && low === this.ownInode[0] && high === this.ownInode[1]) this.hasSeenOwnOpen = true;
  }
}
