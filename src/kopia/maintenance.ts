import { z } from "zod";
import { Failure } from "../errors.ts";
import type { Kopia } from "./kopia.ts";

const cycleSchema = z.object({
  enabled: z.boolean(),
  /** In milliseconds. */
  interval: z.number().transform((nanoseconds) => nanoseconds / 1e6),
});

const infoSchema = z.object({
  owner: z.string(),
  quick: cycleSchema,
  full: cycleSchema,
  extendObjectLocks: z.boolean().default(false),
  schedule: z.object({
    nextQuickMaintenance: z.coerce.date(),
    nextFullMaintenance: z.coerce.date(),
    runs: z.record(z.string(), z.array(z.object({ end: z.coerce.date(), success: z.boolean().default(false) })))
      .nullish(),
  }),
});

export type MaintenanceInfo = z.output<typeof infoSchema>;
export type MaintenanceMode = "quick" | "full";

// None of this works through a repository server, which maintains its repository itself.

export function maintenanceInfo(kopia: Kopia, signal: AbortSignal): Promise<MaintenanceInfo> {
  return kopia.json(["maintenance", "info", "--json"], infoSchema, { signal });
}

/** When a task last succeeded. Only full maintenance collects garbage. */
export function lastMaintenance({ schedule }: MaintenanceInfo, mode: "any" | "full"): Date | undefined {
  const runs = mode === "full" ? schedule.runs?.["snapshot-gc"] ?? [] : Object.values(schedule.runs ?? {}).flat();
  const ends = runs.filter(({ success }) => success).map(({ end }) => end.getTime());
  return ends.length > 0 ? new Date(Math.max(...ends)) : undefined;
}

/** Also makes quick maintenance due now, by which other hosts see that the owner is a fresh one. */
export async function takeOwnership(kopia: Kopia, signal: AbortSignal): Promise<void> {
  await kopia.run(["maintenance", "set", "--owner=me", "--pause-quick=0s"], { signal });
}

export async function runMaintenance(kopia: Kopia, mode: MaintenanceMode, signal: AbortSignal): Promise<void> {
  // The variable only concerns contents that are both deleted and unreadable, as `repair` leaves them.
  const environment = { KOPIA_IGNORE_MAINTENANCE_REWRITE_ERROR: "1" };
  const args = ["maintenance", "run", "--safety=full", ...mode === "full" ? ["--full"] : []];
  const { stderr, error } = await kopia.attempt(args, { signal, environment });
  if (error?.kind === "other") {
    throw new Failure(error.message, `If the storage is well, run "kopi-docka repair".`, { cause: error });
  }
  if (error) throw error;
  if (!/Finished \w+ maintenance/.test(stderr)) {
    throw new Failure("Kopia skipped the maintenance: another one is running here", "Try again when that has ended.");
  }
}

export async function hasObjectLock(kopia: Kopia, signal: AbortSignal): Promise<boolean> {
  const schema = z.object({ blobRetention: z.object({ retentionMode: z.string().optional() }).nullish() });
  return Boolean(
    (await kopia.json(["repository", "status", "--json"], schema, { signal })).blobRetention?.retentionMode,
  );
}

export async function renewLocksInMaintenance(kopia: Kopia, signal: AbortSignal): Promise<void> {
  await kopia.run(["maintenance", "set", "--extend-object-locks=true"], { signal });
}

export async function blobTotals(kopia: Kopia, signal: AbortSignal): Promise<{ blobs: number; bytes: number }> {
  const statistics = await kopia.run(["blob", "stats", "--raw"], { signal });
  const [, blobs, bytes] = /Count: (\d+)\s+Total: (\d+)/.exec(statistics) ?? [];
  if (bytes === undefined) {
    throw new Failure("Kopia did not tell the repository's size", "Unset KOPI_DOCKA_KOPIA to use the built-in Kopia.");
  }
  return { blobs: Number(blobs), bytes: Number(bytes) };
}

/** How many index blobs every Kopia call has to load. */
export async function countIndexBlobs(kopia: Kopia, signal: AbortSignal): Promise<number> {
  return (await kopia.json(["index", "list", "--json"], z.array(z.unknown()), { signal })).length;
}

/** Undefined in a repository of Kopia's first format, which has no epochs. */
export async function currentEpoch(kopia: Kopia, signal: AbortSignal): Promise<number | undefined> {
  const { stdout, error } = await kopia.attempt(["index", "epoch", "list"], { signal });
  if (error && !/epoch manager is not active/.test(error.stderr)) throw error;
  const epoch = /Current Epoch: (\d+)/.exec(stdout)?.[1];
  return epoch === undefined ? undefined : Number(epoch);
}
