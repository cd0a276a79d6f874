// A thread of `stripe-threads.ts`. Its first message is the key; it answers each later one, a file's job, in turn.
import { SystemError } from "../host/libc.ts";
import { type StripeJob, StripePatcher } from "./stripe-patcher.ts";
import { StripeQueue } from "./stripe-queue.ts";

export type SharedJob = StripeJob & Pick<StripeQueue, "cells">;
export type JobAnswer = { endedAt: number } | Pick<SystemError, "errno" | "action" | "path">;

const thread = self as unknown as Pick<Worker, "postMessage">;
let patcher: StripePatcher | undefined;

self.addEventListener("message", (event: Event) => {
  if (patcher) thread.postMessage(work(patcher, (event as MessageEvent<SharedJob>).data));
  else patcher = new StripePatcher((event as MessageEvent<Uint8Array>).data);
});

function work(patcher: StripePatcher, job: SharedJob): JobAnswer {
  const queue = new StripeQueue(job.stripes.length, job.cells);
  try {
    return { endedAt: queue.follow().reduce((least, stripe) => Math.min(least, patcher.patch(job, stripe)), Infinity) };
  } catch (error) {
    queue.close();
    if (!(error instanceof SystemError)) throw error;
    return { errno: error.errno, action: error.action, path: error.path };
  }
}
