import { z } from "zod";
import { readJson, writeJson } from "../host/files.ts";
import { randomId, shortHash, statePath } from "../host/state.ts";
import type { RestorePoint } from "../points/restore-point.ts";
import { DAY_MS } from "../quantities.ts";
import { timeOfAdoption } from "../storage/host-identity.ts";

const SILENT_DAYS = 30;

/** What tells this machine from another one with the same hostname. */
export interface Machine {
  id: string;
  since: Date;
  /** When `recover` made it the successor of another. */
  recoveredAt?: Date;
}

export interface Namesakes {
  /** Machines whose points are not ours to prune. */
  protected: Set<string>;
  /** Those of them that have backed up since this machine began to. */
  rivals: string[];
}

const recordSchema = z.object({ id: z.string(), hardware: z.string(), since: z.coerce.date() });
let current: Promise<Machine> | undefined;

export function thisMachine(): Promise<Machine> {
  return current ??= identify();
}

/** A clone of a virtual machine has our state directory, but other hardware, and so draws an id of its own. */
async function identify(): Promise<Machine> {
  const path = statePath("machine.json");
  // Containers and many boards have neither file, or hide it: the random id is then all there is.
  const facts = ["/etc/machine-id", "/sys/class/dmi/id/product_uuid"].map((file) =>
    Deno.readTextFile(file).catch(() => "")
  );
  const hardware = shortHash((await Promise.all(facts)).join());
  const known = await readJson(path, recordSchema);
  const recoveredAt = await timeOfAdoption();
  if (known?.hardware === hardware) return { ...known, recoveredAt };
  const record = { id: randomId(), hardware, since: new Date() };
  await writeJson(path, record);
  return { ...record, recoveredAt };
}

/** Another machine's history becomes ours if it ended before `recover` ran here, or has long been silent. */
export function findNamesakes(hostPoints: RestorePoint[], machine: Machine, now: Date): Namesakes {
  const newest = new Map<string, number>();
  for (const { recipe: { tags: { machine: id } }, time } of hostPoints) {
    if (id !== undefined && id !== machine.id) newest.set(id, Math.max(newest.get(id) ?? 0, time.getTime()));
  }
  const inheritedBefore = Math.max(now.getTime() - SILENT_DAYS * DAY_MS, machine.recoveredAt?.getTime() ?? 0);
  const others = [...newest].filter(([, time]) => time >= inheritedBefore);
  return {
    protected: new Set(others.map(([id]) => id)),
    rivals: others.filter(([, time]) => time > machine.since.getTime()).map(([id]) => id),
  };
}
