// How an operation gets from its options to restore points.
import type { RepositoryContext } from "../context.ts";
import { doubtsAbout } from "../points/choice-warnings.ts";
import type { RestorePoint } from "../points/restore-point.ts";
import { type Selection, selectPoints } from "../points/selection.ts";
import { thisEngine } from "../storage/this-engine.ts";
import { ownViewpoint } from "../storage/this-machine.ts";

export type PointChoice = Pick<Selection, "units" | "at"> & { host?: string };

/** A `--host` with a domain picks one of several machines with that short name. */
export async function selectionOf(ownHost: string, { host = ownHost, units, at }: PointChoice): Promise<Selection> {
  if (host === ownHost) return { host, units, at, viewpoint: await ownViewpoint() };
  const [short = host] = host.split(".");
  return {
    host: short,
    units,
    at,
    viewpoint: { engine: thisEngine(), ...short !== host && { hostname: host.toLowerCase() } },
  };
}

/** One of `points` for each unit, after a warning of whatever makes the choice doubtful. */
export async function choosePoints(
  context: RepositoryContext,
  points: RestorePoint[],
  choice: PointChoice,
): Promise<RestorePoint[]> {
  const selection = await selectionOf(context.repository.host, choice);
  const chosen = selectPoints(points, selection);
  for (const doubt of doubtsAbout(chosen, points, selection)) context.reporter.warning(...doubt);
  return chosen;
}
