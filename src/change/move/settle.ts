// Ends a departure: the unit stays stopped here, or runs here again. Only the other host's word allows the second.
import type { EngineContext } from "../../context.ts";
import { Failure, messageOf } from "../../errors.ts";
import { type Departure, moves } from "../../journal/moves.ts";
import { setRestartPolicies } from "../../journal/restore/container-changes.ts";
import { openRepository } from "../../storage/open-repository.ts";
import { bringBack } from "../members.ts";
import { handOverHistory } from "./history.ts";
import { Link } from "./link.ts";
import type { MoveVerdict } from "./protocol.ts";

/** Gives the containers their policies back, starts them, and forgets the move. Returns the names of those started. */
export async function recall({ docker }: EngineContext, departure: Departure): Promise<string[]> {
  // So that a crash from here on needs no second answer.
  if (departure.phase !== "down") await moves.enter(departure, "down");
  await setRestartPolicies(docker, departure.policies);
  const started = await bringBack(docker, departure);
  await moves.remove(departure);
  return started;
}

/** Through a new link. */
export async function askPeer({ reporter, signal }: EngineContext, departure: Departure): Promise<MoveVerdict> {
  const { id, unit, peer: { host, machine }, command } = departure;
  try {
    await using link = await Link.open(command, host, reporter, signal);
    return await link.call("settle", { id, machine }, signal);
  } catch (cause) {
    throw new Failure(
      `It stays stopped here, because ${host} may be running it, and does not say: ${messageOf(cause)}`,
      `When ${host} answers, run "kopi-docka resume". If you know that it does not run the unit and will not, ` +
        `run "kopi-docka move --reclaim --unit ${unit}".`,
      { cause },
    );
  }
}

/** Returns the names of the containers that it started. */
export async function recordVerdict(
  context: EngineContext,
  departure: Departure,
  verdict: MoveVerdict,
): Promise<string[]> {
  if (!verdict.runs) return await recall(context, departure);
  await moves.enter(departure, "gone");
  return [];
}

/** Returns the names of the containers that it started. */
export async function resumeDeparture(context: EngineContext, departure: Departure): Promise<string[]> {
  const { reporter } = context;
  reporter.info(`Ending an interrupted move to ${departure.peer.host}`);
  if (departure.phase === "down") return await recall(context, departure);
  const verdict = departure.phase === "offered" ? await askPeer(context, departure) : { runs: true };
  const started = await recordVerdict(context, departure, verdict);
  if (!verdict.runs) return started;
  reporter.info(`It runs on ${departure.peer.host}`);
  await handOverHistory({ ...context, repository: await openRepository(context) }, departure);
  return [];
}
