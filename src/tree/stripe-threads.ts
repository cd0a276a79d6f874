// Patches stripes on this thread and on others. All spools of a run share the threads, and the key of the digests.
import { setImmediate } from "node:timers/promises";
import { allFinished } from "../host/concurrency.ts";
import { SystemError } from "../host/libc.ts";
import { randomKey } from "./block-digest.ts";
import type { Pace } from "./listing.ts";
import { type Stripe, StripePatcher } from "./stripe-patcher.ts";
import type { StripeAnswer } from "./stripe-worker.ts";

/** Less than this is compared in the time that a thread takes to start. */
const BYTES_PER_THREAD = 200e6;
/** With this one, they read all that memory can deliver. */
const MOST_THREADS = 7;
/** So that a thread has work while this one is in a stripe of its own. */
const STRIPES_AHEAD = 3;

type Lane = (stripe: Stripe) => Promise<number | undefined>;

export class StripeThreads implements Disposable {
  private static shared: StripeThreads | undefined;
  private readonly key = randomKey();
  private readonly patcher = new StripePatcher(this.key);
  private readonly threads: { worker: Worker; lane: Lane }[] = [];
  private users = 0;

  private constructor() {}

  /** Each user disposes of them once. */
  static use(): StripeThreads {
    const threads = StripeThreads.shared ??= new StripeThreads();
    threads.users++;
    return threads;
  }

  /** Starts as many as are of use for that much data. One that fails is reported, and its work is done here. */
  startFor(bytes: number, onError: (message: string) => void): void {
    const wanted = Math.min(Math.floor(bytes / BYTES_PER_THREAD), MOST_THREADS, navigator.hardwareConcurrency - 1);
    while (this.threads.length < wanted) this.threads.push(this.start(onError));
  }

  /** Returns where the original ended, if it was cut short. Whatever happens, no thread has a stripe afterwards. */
  async patch(stripes: Iterator<Stripe>, pace: Pace): Promise<number> {
    let [endedAt, failed] = [Infinity, false];
    const work = async (lane: Lane): Promise<void> => {
      try {
        for (let next = stripes.next(); !next.done && !failed; next = stripes.next()) {
          const ended = await lane(next.value);
          endedAt = Math.min(endedAt, ended ?? Infinity);
          await pace();
        }
      } catch (error) {
        failed = true;
        throw error;
      }
    };
    const others = this.threads.flatMap(({ lane }) => Array<Lane>(STRIPES_AHEAD).fill(lane));
    await allFinished([this.here, ...others].map(work)).catch((error: unknown) => {
      throw error instanceof AggregateError ? error.errors[0] : error;
    });
    return endedAt;
  }

  [Symbol.dispose](): void {
    if (--this.users > 0) return;
    for (const { worker } of this.threads) worker.terminate();
    StripeThreads.shared = undefined;
  }

  /** The other threads' answers come in first, so that they get more work. */
  private readonly here: Lane = async (stripe) => {
    await setImmediate();
    return this.patcher.patch(stripe);
  };

  private start(onError: (message: string) => void): { worker: Worker; lane: Lane } {
    const worker = new Worker(new URL("./stripe-worker.ts", import.meta.url), { type: "module" });
    const waiting: ((answer: StripeAnswer | undefined) => void)[] = [];
    let isDead = false;
    worker.onmessage = ({ data }: MessageEvent<StripeAnswer>) => waiting.shift()?.(data);
    // An error that a worker does not catch has ended it.
    worker.onerror = (event) => {
      event.preventDefault();
      isDead = true;
      onError(event.message);
      for (const answer of waiting.splice(0)) answer(undefined);
    };
    worker.postMessage(this.key);
    const lane: Lane = async (stripe) => {
      const answer = isDead ? undefined : await new Promise<StripeAnswer | undefined>((resolve) => {
        waiting.push(resolve);
        worker.postMessage(stripe);
      });
      if (!answer) return await this.here(stripe);
      if ("errno" in answer) throw new SystemError(answer.errno, answer.action, answer.path);
      return answer.endedAt;
    };
    return { worker, lane };
  }
}
