// Patches a file on this thread and on others. All spools of a run share the threads, and the key of the digests.
import { SystemError } from "../host/libc.ts";
import { randomKey } from "./block-digest.ts";
import type { Pace } from "./listing.ts";
import { type StripeJob, StripePatcher } from "./stripe-patcher.ts";
import { StripeQueue } from "./stripe-queue.ts";
import type { JobAnswer, SharedJob } from "./stripe-worker.ts";

/** Less than this is compared in the time that a thread takes to start. */
const BYTES_PER_THREAD = 200e6;
/** With the main one, they read all that memory can deliver. */
const MOST_THREADS = 7;
const STRIPES_AHEAD_PER_THREAD = 8;

export class StripeThreads implements Disposable {
  private static shared: StripeThreads | undefined;
  private readonly key = randomKey();
  private readonly patcher = new StripePatcher(this.key);
  private readonly threads: Thread[] = [];
  private users = 0;

  private constructor() {}

  /** Each user disposes of them once. */
  static use(): StripeThreads {
    const threads = StripeThreads.shared ??= new StripeThreads();
    threads.users++;
    return threads;
  }

  /** Starts as many as are of use for that much data. One that dies is reported, and the others do its work. */
  startFor(bytes: number, onDeath: (message: string) => void): void {
    const wanted = Math.min(Math.floor(bytes / BYTES_PER_THREAD), MOST_THREADS, navigator.hardwareConcurrency - 1);
    while (this.threads.length < wanted) this.threads.push(new Thread(this.key, onDeath));
  }

  /** Returns where the original ended if it was cut short, else Infinity. No thread is on the job afterwards. */
  async patch(job: StripeJob, pace: Pace): Promise<number> {
    const queue = new StripeQueue(job.stripes.length);
    // One that is on another job may be resting until this window has closed.
    const free = this.threads.filter(({ isFree }) => isFree);
    const answers = Promise.all(free.map((thread) => thread.run({ ...job, cells: queue.cells })));
    let endedAt = Infinity;
    try {
      for (const stripe of queue.lead(STRIPES_AHEAD_PER_THREAD * free.length)) {
        endedAt = Math.min(endedAt, this.patcher.patch(job, stripe));
        await pace();
      }
    } catch (error) {
      queue.abandon();
      await answers;
      throw error;
    }
    for (const answer of await answers) {
      if (!answer) return await this.patch(job, pace);
      if ("errno" in answer) throw new SystemError(answer.errno, answer.action, answer.path);
      endedAt = Math.min(endedAt, answer.endedAt);
    }
    return endedAt;
  }

  [Symbol.dispose](): void {
    if (--this.users > 0) return;
    for (const { worker } of this.threads) worker.terminate();
    StripeThreads.shared = undefined;
  }
}

class Thread {
  readonly worker = new Worker(new URL("./stripe-worker.ts", import.meta.url), { type: "module" });
  isFree = true;
  private answer: ((answer: JobAnswer | undefined) => void) | undefined;

  constructor(key: Uint8Array, onDeath: (message: string) => void) {
    this.worker.onmessage = ({ data }: MessageEvent<JobAnswer>) => {
      this.isFree = true;
      this.answer?.(data);
    };
    this.worker.onerror = (event) => {
      event.preventDefault();
      this.isFree = false;
      onDeath(event.message);
      this.answer?.(undefined);
    };
    this.worker.postMessage(key);
  }

  /** Undefined if the thread has died. */
  run(job: SharedJob): Promise<JobAnswer | undefined> {
    this.isFree = false;
    this.worker.postMessage(job);
    return new Promise((resolve) => this.answer = resolve);
  }
}
