// The receiving host's part in a move: it restores each round, starts the unit, and says whether that runs.
import type { EngineContext, FullContext } from "../../context.ts";
import { type Container, hasStartedSince, nameOf } from "../../docker/containers.ts";
import { Failure, messageOf } from "../../errors.ts";
import { beginChange, isStale } from "../../journal/changes.ts";
import { Journal } from "../../journal/journal.ts";
import { type Arrival, moves } from "../../journal/moves.ts";
import { movePath } from "../../points/path-map.ts";
import { orderMembers } from "../../units/order.ts";
import { bringBack, keepFromStarting, presentContainers, requireFinished, takeDown } from "../members.ts";
import { Unwell, watchUnit } from "../watch.ts";
import type { AnswerOf, MoveVerdict, RequestOf } from "./protocol.ts";
import { restoreShipment, type Shipment } from "./shipment.ts";

/** Long enough for an app that cannot read its data to fall over. */
const WATCH_SECONDS = 3;

export async function findArrival(id: string): Promise<Arrival | undefined> {
  return (await moves.all()).find((move): move is Arrival => move.role === "arrival" && move.id === id);
}

/** Restores the data of a round, with its images, volumes and networks. No container is made. */
export async function receiveRound(context: FullContext, journal: Journal, shipment: Shipment): Promise<void> {
  const known = await findArrival(shipment.id);
  const facts = { unit: shipment.unit, members: [], stopSeconds: 0, startSeconds: 0 };
  const sources = shipment.take.map((name) => movePath(shipment.map, name));
  const arrival: Arrival = known ??
    {
      ...beginChange(context, facts),
      id: shipment.id,
      role: "arrival",
      phase: "filling",
      from: shipment.from,
      sources,
      unwell: [],
    };
  requireFilling(arrival);
  await moves.enter(arrival, "filling");
  // What later rounds replace is only an earlier round.
  await restoreShipment(context, journal, shipment, { start: false, replaced: known ? "dropped" : "kept" });
}

/** Restores the last point and starts it. Whatever happens to the link meanwhile, this runs to its verdict. */
export async function receiveUnit(
  outer: FullContext,
  journal: Journal,
  { members, unwell, stopSeconds, startSeconds, ...shipment }: RequestOf<"start">,
): Promise<AnswerOf<"start">> {
  const context = { ...outer, signal: new AbortController().signal };
  const arrival = requireFilling(await findArrival(shipment.id));
  await moves.enter(arrival, "starting", { members, unwell, stopSeconds, startSeconds });
  const fault = await restoreShipment(context, journal, shipment, { start: true, replaced: "dropped" })
    .then(() => undefined, messageOf);
  const present = await presentContainers(context.docker, arrival.unit);
  const upAt = Math.max(0, ...present.map(({ State }) => Date.parse(State.StartedAt) || 0));
  const verdict = await judge(context, journal, arrival, fault);
  return { ...verdict, upSecondsAgo: (Date.now() - upAt) / 1000 };
}

/** Gives the move its verdict, if it has none. After a no, the unit never starts here for this move. */
export async function concludeArrival(context: EngineContext, arrival: Arrival): Promise<MoveVerdict> {
  if (arrival.phase === "filling") await moves.enter(arrival, "refused", { reason: "it was never told to start" });
  if (arrival.phase !== "starting") return verdictOf(arrival);
  const journal = await Journal.open(arrival.socket);
  requireFinished(journal);
  const present = await presentContainers(context.docker, arrival.unit);
  if (!present.some((each) => hasStartedSince(each, arrival.time))) {
    return await judge(context, journal, arrival, "its start was interrupted");
  }
  if (isStale(arrival) && present.some(({ State }) => State.Running)) {
    await moves.enter(arrival, "running");
    return verdictOf(arrival);
  }
  // It may have taken writes here, so it gets its chance here.
  const isMember = (container: Container): boolean => arrival.members.some(({ name }) => name === nameOf(container));
  const members = orderMembers(present.filter(isMember), () => "stop");
  const fault = await bringBack(context.docker, { ...arrival, members }).then(() => undefined, messageOf);
  return await judge(context, journal, arrival, fault);
}

function verdictOf({ phase, reason }: Arrival): MoveVerdict {
  return { runs: phase === "running", reason };
}

function requireFilling(arrival: Arrival | undefined): Arrival {
  if (arrival?.phase === "filling") return arrival;
  throw new Failure("This move has been called off", "Move the unit again.");
}

/** Watches the unit, unless `fault` has decided already. One that is not well is stopped before that is said. */
async function judge(
  context: EngineContext,
  journal: Journal,
  arrival: Arrival,
  fault: string | undefined,
): Promise<MoveVerdict> {
  const { docker, reporter } = context;
  requireFinished(journal);
  const { unit, members, unwell, time: since, startSeconds, stopSeconds } = arrival;
  const expected = { unit, running: members.map(({ name }) => name), unwell, since, startSeconds };
  const reason = fault ?? await watchUnit(context, expected, WATCH_SECONDS).then(() => undefined, (error: unknown) => {
    if (!(error instanceof Unwell)) throw error;
    for (const line of error.log) reporter.info(line);
    return error.message;
  });
  if (reason !== undefined) {
    const present = await presentContainers(docker, unit);
    await keepFromStarting(docker, journal, present);
    await takeDown(docker, present, stopSeconds);
  }
  await moves.enter(arrival, reason === undefined ? "running" : "refused", { reason });
  return verdictOf(arrival);
}
