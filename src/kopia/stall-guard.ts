/** Less traffic than this is a spinner or a keep-alive, not work. */
const PROGRESS_BYTES = 32 * 1024;
const PROGRESS_CPU_TICKS = 200;

/** Kopia and tar wait for a frozen server for ever. This notices a process that no longer reads, writes or computes. */
export class StallGuard implements Disposable {
  /** Set while the process waits for us, which is no stall. */
  private paused = false;
  private readonly timer: ReturnType<typeof setInterval>;

  constructor(pid: number, seconds: number, onStall: () => void, helperPid?: number) {
    const look = (): ReturnType<typeof activity> => {
      const own = activity(pid);
      return { ...own, bytes: own.bytes + (helperPid ? activity(helperPid).bytes : 0) };
    };
    let last = look();
    let idleSeconds = 0;
    this.timer = setInterval(() => {
      const now = look();
      const moved = Math.abs(now.bytes - last.bytes) > PROGRESS_BYTES || now.ticks - last.ticks > PROGRESS_CPU_TICKS;
      if (moved || this.paused) [last, idleSeconds] = [now, 0];
      else if (++idleSeconds === seconds) onStall();
    }, 1000);
  }

  /** The process's input. Time spent waiting for its producer does not count. */
  async *awaiting<T>(input: AsyncIterable<T>): AsyncGenerator<T> {
    this.paused = true;
    for await (const chunk of input) {
      this.paused = false;
      yield chunk;
      this.paused = true;
    }
    this.paused = false;
  }

  /** The process's output. Time spent waiting for its consumer does not count. */
  async *handingOn<T>(output: AsyncIterable<T>): AsyncGenerator<T> {
    for await (const chunk of output) {
      this.paused = true;
      yield chunk;
      this.paused = false;
    }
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
