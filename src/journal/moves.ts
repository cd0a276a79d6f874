// What each of the two hosts has on disk of a move. Their phases keep the unit from running on both.
import { z } from "zod";
import type { Config } from "../config/schema.ts";
import { engineSocket, socketName } from "../docker/client.ts";
import { type Container, hasStartedSince, restartPolicySchema } from "../docker/containers.ts";
import type { LabelledHost } from "../units/labels-survey.ts";
import { groupUnits } from "../units/unit.ts";
import { ChangeRecords, changeSchema } from "./changes.ts";

export const peerSchema = z.object({ host: z.string(), user: z.string(), machine: z.string() });

const moveSchema = z.discriminatedUnion("role", [
  changeSchema.extend({
    role: z.literal("departure"),
    /**
     * down: the members may be stopped, and the other host has not been told to start. offered: it may have been, so
     * only its answer lets them start. gone: it runs there. settled: its history is there too.
     */
    phase: z.enum(["down", "offered", "gone", "settled"]),
    peer: peerSchema,
    /** What runs this program on the other host. */
    command: z.array(z.string()),
    /** The names of the sources that travel. */
    sources: z.array(z.string()),
    /** By container id, as they were. */
    policies: z.record(z.string(), restartPolicySchema),
    /** The last point here. */
    backup_id: z.string().optional(),
  }),
  changeSchema.extend({
    role: z.literal("arrival"),
    /** filling: only data has come. starting: the containers may run. refused: they do not, and never will. */
    phase: z.enum(["filling", "starting", "running", "refused"]),
    from: z.string(),
    /** As they are named here. */
    sources: z.array(z.string()),
    /** The names of the members that were failing before. */
    unwell: z.array(z.string()),
    /** Why it was refused. */
    reason: z.string().optional(),
  }),
]);

export type MovePeer = z.output<typeof peerSchema>;
export type Move = z.output<typeof moveSchema>;
export type Departure = Extract<Move, { role: "departure" }>;
export type Arrival = Extract<Move, { role: "arrival" }>;

export const moves = new ChangeRecords("moves", moveSchema);

export function isUnsettled({ phase }: Move): boolean {
  return ["down", "offered", "gone", "starting"].includes(phase);
}

/** The moves since the unit last ran here, oldest first. Its containers and data are then only what those left. */
export function movesSinceLastRun(all: Move[], socket: string, unit: string, containers: Container[]): Move[] {
  const own = all.filter((move) => move.unit === unit && move.socket === socket);
  const since = own.slice(own.findLastIndex(({ phase }) => ["down", "starting", "running"].includes(phase)) + 1);
  return since.filter(({ time }) => containers.every((each) => !each.State.Running && !hasStartedSince(each, time)));
}

export interface Absence {
  /** Where the unit runs, or may. */
  host: string;
  isCertain: boolean;
}

/** The units that a move has left stopped on this engine. One that somebody starts here is this host's again. */
export async function unitsElsewhere(config: Config, host: LabelledHost): Promise<Map<string, Absence>> {
  const socket = await socketName(engineSocket(config.docker.socket));
  const all = await moves.all();
  const present = new Map(all.length > 0 ? groupUnits(host).map(({ name, containers }) => [name, containers]) : []);
  return new Map(
    [...new Set(all.map(({ unit }) => unit))].flatMap((unit) =>
      movesSinceLastRun(all, socket, unit, present.get(unit) ?? []).slice(-1).map((last) => [
        unit,
        { host: last.role === "departure" ? last.peer.host : last.from, isCertain: last.phase !== "offered" },
      ])
    ),
  );
}
