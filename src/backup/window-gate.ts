import { setImmediate } from "node:timers/promises";
import type { Pace } from "../host/tree/listing.ts";

const YIELD_MS = 15;

/** Keeps one unit down at a time, and keeps other units' work off our one thread while it is down. */
export class WindowGate {
  private lastTurn: Promise<void> = Promise.resolve();
  private window: Promise<void> | undefined;

  /** Waits until no other unit is about to stop, down, or not yet healthy. */
  async takeTurn(): Promise<Disposable> {
    const earlier = this.lastTurn;
    const { promise, resolve } = Promise.withResolvers<void>();
    this.lastTurn = promise;
    await earlier;
    return { [Symbol.dispose]: () => resolve() };
  }

  openWindow(): Disposable {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.window = promise;
    return {
      [Symbol.dispose]: () => {
        this.window = undefined;
        resolve();
      },
    };
  }

  /** For long work on this thread: lets signals and other work in, and outside a window waits while one is open. */
  pace(signal: AbortSignal, inWindow: boolean): Pace {
    let yieldedAt = performance.now();
    const pause = async (): Promise<void> => {
      await setImmediate();
      while (!inWindow && this.window) await this.window;
      signal.throwIfAborted();
      yieldedAt = performance.now();
    };
    return () => performance.now() - yieldedAt > YIELD_MS ? pause() : undefined;
  }
}
