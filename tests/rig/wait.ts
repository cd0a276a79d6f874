import { setTimeout as sleep } from "node:timers/promises";

/** Polls until `condition` gives something truthy, and returns that. A condition that throws counts as not yet. */
export async function waitFor<T>(
  condition: () => T | Promise<T>,
  what: string | (() => string) = String(condition),
  seconds = 120,
): Promise<NonNullable<T>> {
  const deadline = Date.now() + seconds * 1000;
  let cause: unknown;
  for (let pause = 10; Date.now() < deadline; pause = Math.min(pause * 1.3, 200)) {
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    await sleep(pause);
  }
  throw new Error(`Waited ${seconds} s in vain for ${typeof what === "string" ? what : what()}`, { cause });
}
