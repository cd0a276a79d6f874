import type { EngineContext } from "../context.ts";
import { type Container, nameOf } from "../docker/containers.ts";
import type { RestorePoint } from "../points/catalog.ts";
import type { Recipe, SavedSource } from "../points/recipe.ts";
import { type Attempt, readProgress, updateProgress } from "../recovery/progress.ts";
import type { UnitResult } from "../service/unit-result.ts";
import { surveyHost } from "../units/survey.ts";
import { groupUnits } from "../units/unit.ts";
import { listReplaced } from "./replaced.ts";

const DAY_MS = 86_400_000;

/** How one unit stands at the end of a recovery. */
export interface RecoveredUnit {
  unit: string;
  backup_id: string;
  success: boolean;
  /** False if an earlier run restored it, or if it could not be restored. */
  restored_now: boolean;
  containers: { name: string; state: string }[];
  errors: string[];
  warnings: string[];
  left_out: UnitResult["left_out"];
}

/** Remembers what a recovery has restored, so that running it again rolls nothing back. */
export class Recovery {
  private readonly begun = new Map<string, Attempt>();

  private constructor(
    private readonly context: EngineContext,
    private readonly host: string,
    private readonly settled: Attempt[],
    private readonly present: Map<string, Container[]>,
  ) {}

  /** Whatever a crash left in the journal must have been put right before. */
  static async resume(context: EngineContext, host: string): Promise<Recovery> {
    const inventory = await surveyHost(context.docker);
    const present = new Map(groupUnits(inventory).map(({ name, containers }) => [name, containers]));
    const replaced = await listReplaced();
    const settled = (await readProgress(host)).attempts.flatMap((attempt) => {
      const { unit, state, was_absent, began_at, sources } = attempt;
      const containers = present.get(unit) ?? [];
      if (containers.length === 0) {
        // After "compose down" its data is still here, and newer than the point.
        const hasData = sources.some((key) => key.startsWith("bind:") || inventory.volumes.has(key.slice(7)));
        return state === "restored" && hasData ? [attempt] : [];
      }
      const isSwapped = state === "swapped" ||
        state === "begun" && (was_absent || replaced.some((each) => each.unit === unit && each.time >= began_at));
      const hasRun = containers.some(({ State }) => Date.parse(State.StartedAt) > 0);
      return state === "restored" || isSwapped && hasRun ? [attempt] : [];
    });
    return new Recovery(context, host, settled, present);
  }

  /** Units that were not in the last backups come last: they may be retired, with their ports taken over by others. */
  pending(points: RestorePoint[]): RestorePoint[] {
    const newest = Math.max(...points.map(({ time }) => time.getTime()));
    const age = ({ time }: RestorePoint): number => Math.floor((newest - time.getTime()) / DAY_MS);
    return points.filter((point) => !this.settled.some(({ unit }) => unit === point.unit))
      .sort((one, other) => age(one) - age(other));
  }

  /** Without the data that it shares with a unit that is back already. */
  remainderOf(recipe: Recipe): Recipe {
    const done = new Set(this.settled.flatMap(({ sources }) => sources));
    return { ...recipe, sources: recipe.sources.filter((source) => !done.has(keyOf(source))) };
  }

  async begin(recipes: Recipe[]): Promise<void> {
    for (const { unit, backup_id, sources } of recipes) {
      this.begun.set(unit, {
        ...{ unit, backup_id, began_at: new Date().toISOString(), was_absent: !this.present.has(unit) },
        ...{ sources: sources.map(keyOf), state: "begun" },
      });
    }
    await this.save();
  }

  async end(points: RestorePoint[], results: UnitResult[]): Promise<RecoveredUnit[]> {
    for (const { unit, success, consistency } of results) {
      const attempt = this.begun.get(unit);
      // A unit that failed after its swap has no consistency either, so "begun" stays and the engine is asked.
      if (attempt && consistency !== null) attempt.state = success ? "restored" : "swapped";
    }
    await this.save();
    const units = groupUnits(await surveyHost(this.context.docker));
    return points.map(({ unit, backupId }) => {
      const containers = units.find(({ name }) => name === unit)?.containers ?? [];
      const earlier = this.settled.find((attempt) => attempt.unit === unit);
      const result = results.find((each) => each.unit === unit);
      const errors = earlier ? troublesOf(unit, containers) : result?.errors ?? ["The run ended before its turn"];
      return {
        ...{ unit, backup_id: earlier?.backup_id ?? backupId, success: errors.length === 0, errors },
        restored_now: Boolean(result?.consistency),
        containers: containers.map((container) => ({ name: nameOf(container), state: stateOf(container) })),
        ...{ warnings: result?.warnings ?? [], left_out: result?.left_out ?? [] },
      };
    });
  }

  private save(): Promise<void> {
    return updateProgress(this.host, { attempts: [...this.settled, ...this.begun.values()] });
  }
}

function keyOf({ kind, name }: SavedSource): string {
  return `${kind}:${name}`;
}

function stateOf({ State }: Container): string {
  return State.Status === "running" && State.Health?.Status || State.Status;
}

function troublesOf(unit: string, containers: Container[]): string[] {
  const again = `To go back to its point, run "kopi-docka restore --unit ${unit}"`;
  if (containers.length === 0) return [`It was restored earlier, and its containers have been removed since. ${again}`];
  return containers.filter((container) => {
    const { Running, ExitCode, Error } = container.State;
    return ["unhealthy", "restarting"].includes(stateOf(container)) || !Running && (ExitCode !== 0 || Boolean(Error));
  }).map((container) =>
    `${nameOf(container)} is ${stateOf(container)}; see "docker logs ${nameOf(container)}". ${again}`
  );
}
