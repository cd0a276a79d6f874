// What tells this machine from another one with the same hostname.
import { z } from "zod";
import { readJson, unlessMissing, writeJson } from "../host/files.ts";
import { randomId, shortHash, statePath } from "../host/state.ts";
import { type Viewpoint, writerId } from "../points/lineage.ts";
import { continuedMachine, fullHostname, timeOfAdoption } from "./host-identity.ts";
import { thisEngine } from "./this-engine.ts";

/** Containers and many boards have neither file: the random id is then all there is. */
const HARDWARE_FILES = ["/etc/machine-id", "/sys/class/dmi/id/product_uuid"];

export interface Machine {
  /** With the name of the run's engine, unless that is the main one. */
  id: string;
  since: Date;
  /** As its points carry it, with the domain. */
  hostname?: string;
  /** When `recover` made it the successor of another. */
  recoveredAt?: Date;
}

const recordSchema = z.object({ id: z.string(), hardware: z.string(), since: z.coerce.date() });
type MachineRecord = z.output<typeof recordSchema>;
let current: Promise<Machine> | undefined;

/** Draws an id if it has none. */
export function thisMachine(): Promise<Machine> {
  return current ??= identify();
}

/** How this machine looks at its host's points. Writes nothing. */
export async function ownViewpoint(): Promise<Viewpoint> {
  const { record } = await readRecord();
  return {
    machine: record && withEngine(record),
    continues: await continuedMachine(),
    hostname: await fullHostname(),
    engine: thisEngine(),
  };
}

async function identify(): Promise<Machine> {
  const { record: known, hardware } = await readRecord();
  const record = known ?? { id: randomId(), hardware, since: new Date() };
  if (!known) await writeJson(statePath("machine.json"), record);
  return { ...withEngine(record), hostname: await fullHostname(), recoveredAt: await timeOfAdoption() };
}

function withEngine(record: MachineRecord): MachineRecord {
  return { ...record, id: writerId(record.id, thisEngine()) };
}

/** A clone of a virtual machine has our state directory, but other hardware, and so the record is not its own. */
async function readRecord(): Promise<{ record?: MachineRecord; hardware: string }> {
  const facts = await Promise.allSettled(HARDWARE_FILES.map((file) => unlessMissing(Deno.readTextFile(file))));
  const hardware = shortHash(facts.map((fact) => fact.status === "fulfilled" && fact.value || "").join());
  const known = await readJson(statePath("machine.json"), recordSchema);
  // A file that cannot be read is no sign of other hardware.
  const isUnreadable = facts.some(({ status }) => status === "rejected");
  return { record: isUnreadable || known?.hardware === hardware ? known : undefined, hardware };
}
