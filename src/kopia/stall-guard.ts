/** Less traffic than this is a spinner or a keep-alive, not work. */
const PROGRESS_BYTES = 32 * 1024;
const PROGRESS_CPU_TICKS = 200;

/** Kopia waits for a frozen server for ever. This notices a process that has stopped reading, writing and computing. */
export class StallGuard implements Disposable {
  /** Set while the process waits for us, which is no stall. */
  paused = false;
  private readonly timer: ReturnType<typeof setInterval>;

  constructor(pid: number, seconds: number, onStall: () => void) {
    let last = activity(pid);
    let idleSeconds = 0;
    this.timer = setInterval(() => {
      const now = activity(pid);
      const moved = Math.abs(now.bytes - last.bytes) > PROGRESS_BYTES || now.ticks - last.ticks > PROGRESS_CPU_TICKS;
      if (moved || this.paused) [last, idleSeconds] = [now, 0];
      else if (++idleSeconds === seconds) onStall();
    }, 1000);
  }

  [Symbol.dispose](): void {
    clearInterval(this.timer);
  }
}

/** Counts children too: ssh and rclone carry the traffic of some backends. */
function activity(pid: number): { bytes: number; ticks: number } {
  const io = readProc(`${pid}/io`);
  const fields = readProc(`${pid}/stat`).split(") ").at(-1)?.split(" ") ?? [];
  const total = {
    bytes: Number(/rchar: (\d+)/.exec(io)?.[1] ?? 0) + Number(/wchar: (\d+)/.exec(io)?.[1] ?? 0),
    ticks: Number(fields[11] ?? 0) + Number(fields[12] ?? 0),
  };
  for (const child of childrenOf(pid)) total.bytes += activity(child).bytes;
  return total;
}

function childrenOf(pid: number): number[] {
  const tasks = whileAlive(() => [...Deno.readDirSync(`/proc/${pid}/task`)], []);
  return tasks.flatMap((task) => readProc(`${pid}/task/${task.name}/children`).split(" ").filter(Boolean).map(Number));
}

function readProc(path: string): string {
  return whileAlive(() => Deno.readTextFileSync(`/proc/${path}`), "");
}

function whileAlive<T>(read: () => T, afterExit: T): T {
  try {
    return read();
  } catch {
    return afterExit; // The process or thread ended between two reads.
  }
}
