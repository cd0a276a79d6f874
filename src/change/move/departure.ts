// The sending host's part in a move: rounds while the unit runs, then the last point and the hand-over.
import type { FullContext } from "../../context.ts";
import { nameOf } from "../../docker/containers.ts";
import { Failure, messageOf } from "../../errors.ts";
import { beginChange } from "../../journal/changes.ts";
import type { Journal } from "../../journal/journal.ts";
import { type Departure, type MovePeer, moves } from "../../journal/moves.ts";
import { orWarn } from "../../monitoring/announce.ts";
import { formatBytes, formatDuration } from "../../quantities.ts";
import type { UnitOutcome } from "../../units/outcome.ts";
import { keepFromStarting, presentContainers } from "../members.ts";
import { saveAndKeepDown, type SaveOptions, saveUnit } from "../save.ts";
import { isFailing } from "../watch.ts";
import { dropRounds, handOverHistory } from "./history.ts";
import type { Link } from "./link.ts";
import type { MovePlan } from "./plan.ts";
import type { RequestOf } from "./protocol.ts";
import { askPeer, recall, recordVerdict } from "./settle.ts";

/** A round this short leaves too little behind for another to be worth it. */
const SHORT_ROUND_MS = 10_000;
const WORTHWHILE_GAIN = 0.7;

export interface Destination {
  link: Link;
  peer: MovePeer;
  /** What runs this program there. */
  command: string[];
}

/** Filled in as the move goes on. */
export interface MoveCourse {
  /** Where the unit is to run now. Null while the other host's state is not known. */
  runs_on: string | null;
  rounds: number;
}

/** The caller holds the lock, and the link holds the other host's. */
export async function moveUnit(
  context: FullContext,
  journal: Journal,
  plan: MovePlan,
  { link, peer, command }: Destination,
  outcome: UnitOutcome,
  course: MoveCourse,
): Promise<void> {
  const { repository, reporter } = context;
  const { unit, places, take, leave } = plan;
  const sources = take.map(({ name }) => name);
  const change = beginChange(context, plan.facts);
  const departure: Departure = { ...change, role: "departure", phase: "down", peer, command, sources, policies: {} };
  const shipment = { ...places, id: change.id, unit: unit.name, from: repository.host, take: sources, leave };
  const settings = plan.storesImages ? { images: "all" as const } : {};
  const options = { withLibraries: plan.withLibraries, settings, rounds: new Map<string, number>() };
  // An interruption must not end what puts the unit right.
  const steadfast = { ...context, signal: new AbortController().signal };
  try {
    for (let lastMs = Infinity; course.rounds < plan.rounds;) {
      const startedAt = performance.now();
      const stored = await sendRound(context, journal, link, shipment, options);
      const tookMs = performance.now() - startedAt;
      outcome.result.stored_bytes += stored;
      reporter.info(`Round ${++course.rounds} took ${formatDuration(tookMs)}, and stored ${formatBytes(stored)}`);
      if (tookMs < SHORT_ROUND_MS || tookMs > lastMs * WORTHWHILE_GAIN) break;
      lastMs = tookMs;
    }
    const { downSince, request } = await stopForGood(context, journal, departure, options, outcome);
    course.runs_on = null;
    const verdict = await link.call("start", { ...shipment, ...request }, context.signal).catch(
      async (error: unknown) => {
        reporter.warning(`${messageOf(error)}. Asking ${peer.host} whether it runs the unit`);
        await link[Symbol.asyncDispose]();
        const { runs, reason } = await askPeer(steadfast, departure);
        return { runs, reason: `${reason} (${messageOf(error)})`, upSecondsAgo: 0 };
      },
    );
    await recordVerdict(steadfast, departure, verdict);
    course.runs_on = verdict.runs ? peer.host : repository.host;
    const downMs = performance.now() - downSince - (verdict.runs ? verdict.upSecondsAgo * 1000 : 0);
    outcome.result.downtime_seconds = departure.members.length > 0 ? Math.round(downMs) / 1000 : 0;
    if (!verdict.runs) {
      const message = `It did not come up on ${peer.host}, and runs here again: ${verdict.reason}`;
      throw new Failure(message, "Mend that, then move it again. What has travelled stays there, and is used then.");
    }
  } finally {
    if (departure.phase !== "gone" && course.runs_on !== null) {
      await orWarn(context, "The rounds stay until the next backup", () => dropRounds(steadfast, unit.name));
    }
  }
  await handOverHistory(steadfast, departure);
}

/** Returns the bytes that it stored. */
async function sendRound(
  context: FullContext,
  journal: Journal,
  link: Link,
  shipment: Omit<RequestOf<"fetch">, "backup_id">,
  options: SaveOptions,
): Promise<number> {
  const round = { ...options, isRound: true, settings: { ...options.settings, live: true } };
  const { backup_id, stored_bytes, snapshots } = await saveUnit(context, journal, shipment.unit, round);
  await link.call("fetch", { ...shipment, backup_id, snapshots }, context.signal);
  return stored_bytes;
}

type Start = Omit<RequestOf<"start">, keyof RequestOf<"fetch">> & Pick<RequestOf<"fetch">, "backup_id" | "snapshots">;

/** Leaves the departure offered, or else the unit running as before. */
async function stopForGood(
  context: FullContext,
  journal: Journal,
  departure: Departure,
  options: SaveOptions,
  outcome: UnitOutcome,
): Promise<{ downSince: number; request: Start }> {
  const { docker } = context;
  const { unit, members, stopSeconds, startSeconds } = departure;
  const present = await presentContainers(docker, unit);
  const running = present.filter(({ State }) => State.Running).map(({ Id }) => Id);
  if (running.toSorted().join() !== members.map(({ id }) => id).sort().join()) {
    throw new Failure("Its containers have changed during the move", "Nothing was stopped. Move it again.");
  }
  const policies = Object.fromEntries(present.map(({ Id, HostConfig }) => [Id, HostConfig.RestartPolicy]));
  await moves.enter(departure, "down", { policies });
  try {
    const { backup_id, downSince, snapshots, ...saved } = await saveAndKeepDown(context, journal, departure, options);
    const { size_bytes, consistency, left_out } = saved;
    Object.assign(outcome.result, { backup_id, size_bytes, consistency, left_out });
    outcome.result.stored_bytes += saved.stored_bytes;
    // Only now, because the point must hold the policies as they were.
    await keepFromStarting(docker, journal, present);
    context.signal.throwIfAborted();
    await moves.enter(departure, "offered", { backup_id });
    const unwell = present.filter(isFailing).map(nameOf);
    return { downSince, request: { backup_id, snapshots, members, unwell, stopSeconds, startSeconds } };
  } catch (error) {
    await using _unit = { [Symbol.asyncDispose]: async () => void await recall(context, departure) };
    throw error;
  }
}
