// A thread of `stripe-threads.ts`. Its first message is the key; it answers each later one, a stripe, in turn.
import { SystemError } from "../host/libc.ts";
import { type Stripe, StripePatcher } from "./stripe-patcher.ts";

export type StripeAnswer =
  | { endedAt: number | undefined }
  | Pick<SystemError, "errno" | "action" | "path">;

const thread = self as unknown as Pick<Worker, "postMessage">;
let patcher: StripePatcher | undefined;

self.addEventListener("message", (event: Event) => {
  if (!patcher) return void (patcher = new StripePatcher((event as MessageEvent<Uint8Array>).data));
  try {
    thread.postMessage({ endedAt: patcher.patch((event as MessageEvent<Stripe>).data) } satisfies StripeAnswer);
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    thread.postMessage({ errno: error.errno, action: error.action, path: error.path } satisfies StripeAnswer);
  }
});
