import { sleep } from "../host/concurrency.ts";
import { EngineUnreachable } from "./client.ts";

/** How long a slow or restarting engine is given before a start or stop counts as failed. */
const ENGINE_PATIENCE_MS = 120_000;
const RETRY_MS = 500;

/** Repeats a call while the engine is away. */
export async function patiently<T>(call: () => Promise<T>): Promise<T> {
  const end = performance.now() + ENGINE_PATIENCE_MS;
  while (true) {
    try {
      return await call();
    } catch (error) {
      if (!(error instanceof EngineUnreachable) || performance.now() > end) throw error;
      await sleep(RETRY_MS);
    }
  }
}
