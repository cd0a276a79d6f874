// Ends the updates and moves that were interrupted.
import { loadConfig } from "../config/load.ts";
import type { EngineContext } from "../context.ts";
import { Docker } from "../docker/client.ts";
import { explain, Failure } from "../errors.ts";
import { type Reporter, SILENT } from "../events.ts";
import type { ChangeRecord } from "../journal/changes.ts";
import { Journal } from "../journal/journal.ts";
import { isUnsettled, moves } from "../journal/moves.ts";
import { setThisEngine } from "../storage/this-engine.ts";
import { requireFinished } from "./members.ts";
import { concludeArrival } from "./move/arrival.ts";
import { resumeDeparture } from "./move/settle.ts";
import { resumeUpdate } from "./update/conclude.ts";
import { isUnderWay, updates } from "./update/record.ts";

export interface ResumedChanges {
  /** Names of containers. */
  started: string[];
  failures: Failure[];
}

/**
 * Each is ended with its own config and engine. The caller holds the lock, and has put the engines' journals right.
 * Without `askOthers`, no other host is called.
 */
export async function resumeChanges(
  reporter: Reporter,
  signal: AbortSignal,
  askOthers = true,
): Promise<ResumedChanges> {
  const resumed: ResumedChanges = { started: [], failures: [] };
  const end = async (change: ChangeRecord, step: (context: EngineContext) => Promise<string[]>): Promise<void> => {
    try {
      requireFinished(await Journal.open(change.socket));
      using docker = await Docker.connect(change.socket, signal);
      // The run that was interrupted has told of the config's warnings.
      const config = await loadConfig(change.config, SILENT);
      using _engine = await setThisEngine(change.socket);
      resumed.started.push(...await step({ config, docker, signal, reporter: reporter.about({ unit: change.unit }) }));
    } catch (error) {
      signal.throwIfAborted();
      const { message, hint } = explain(error);
      resumed.failures.push(new Failure(`${change.unit}: ${message}`, hint));
    }
  };
  for (const update of (await updates.all()).filter(isUnderWay)) {
    await end(update, (context) => resumeUpdate(context, update));
  }
  for (const move of (await moves.all()).filter(isUnsettled)) {
    if (move.role === "arrival") await end(move, (context) => concludeArrival(context, move).then(() => []));
    else if (askOthers || move.phase === "down") await end(move, (context) => resumeDeparture(context, move));
  }
  return resumed;
}
