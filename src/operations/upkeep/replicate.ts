import { Failure } from "../../errors.ts";
import { type ReplicaResult, replicate } from "../../upkeep/replicas/replicate.ts";
import type { Invocation, Listener } from "../invocation.ts";
import { recordedRun } from "../recorded-run.ts";
import { catchUp } from "./after-backup.ts";

export interface Replicated {
  success: boolean;
  replicas: ReplicaResult[];
}

/** Gives each replica, or the named one, the points that it lacks. */
export async function replicateNow(
  invocation: Invocation,
  { replica, wait }: { replica?: string; wait?: boolean },
  listener: Listener<Replicated> = {},
): Promise<Replicated> {
  const recorded = await recordedRun(invocation, "replicate", async (record) => {
    await invocation.lock(wait);
    await invocation.unlockHost();
    const context = await invocation.withRepository();
    const { replicas, path } = context.config;
    if (replicas.length === 0) throw new Failure("There is no replica", `Add one to "replicas" in ${path}.`);
    const results = await replicate(context, replica ? [replica] : replicas.map(({ name }) => name));
    record.errors.push(...results.flatMap(({ errors }) => errors));
    const replicated = { success: record.errors.length === 0, replicas: results };
    listener.onResult?.(replicated);
    return replicated;
  });
  await catchUp(invocation);
  return recorded;
}
