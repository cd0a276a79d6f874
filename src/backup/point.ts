// One try at the points of units that share a window: prepare, freeze, store and commit.
import { totalmem } from "node:os";
import type { Config } from "../config/schema.ts";
import { explain, Failure, messageOf } from "../errors.ts";
import { allFinished, mapLimited } from "../host/concurrency.ts";
import { scratchDirectory } from "../journal/scratch.ts";
import type { Manifest } from "../points/manifest.ts";
import { sum } from "../quantities.ts";
import { isOnMergerfs } from "../tree/mergerfs.ts";
import { groupUnits, type Inventory, type Unit } from "../units/unit.ts";
import { CaptureUnsuitable } from "./capture/capture.ts";
import { freezeInWindow, type Sitting } from "./freeze.ts";
import { checkHealth } from "./health.ts";
import { CAPTURE_ORDER, type CaptureKind } from "./plan/capture-choice.ts";
import { readInjectedFiles } from "./plan/injected-files.ts";
import { planUnit, type UnitPlan } from "./plan/unit-plan.ts";
import { commitRecipe } from "./recipe-writer.ts";
import { SourceBackup } from "./source-backup.ts";
import { type CapturedSource, leftOutSockets, sourceRecord } from "./source-records.ts";
import type { UnitRun } from "./unit-run.ts";

const MEMORY_PER_WORKER = 1e9;

/** Surveys the host and plans the unit: at its turn, before its stop, and for another try. Time has passed before each. */
export async function planNow(
  run: UnitRun,
  unit: Unit,
  others: string[] = [],
): Promise<{ plan: UnitPlan; inventory: Inventory }> {
  const inventory = await run.surveyor.lookAgain([...unit.containers.map(({ Id }) => Id), ...others]);
  const now = groupUnits(inventory).find(({ name }) => name === unit.name);
  if (!now) {
    throw new Failure("Its containers were removed during the backup", "Run the backup again if it comes back.");
  }
  const plan = await planUnit(run.context, inventory, now, run.journal.state.stranded);
  if (plan.obstacles.length > 0) throw new AggregateError(plan.obstacles);
  return { plan, inventory };
}

/** One unit's try at a restore point. `fallbacks` are what earlier tries asked for. */
export interface Attempt {
  run: UnitRun;
  plan: UnitPlan;
  inventory: Inventory;
  dumps: Manifest["dumps"];
  fallbacks: CaptureKind[];
}

/** A window that several units shared has failed as a whole. That need not be this unit's fault. */
class SharedWindowFailed extends Failure {
  constructor(cause: unknown) {
    super(`The window that it shares with other units failed: ${messageOf(cause)}`, explain(cause).hint, { cause });
  }
}

/** An attempt under way. */
interface Work extends Sitting {
  attempt: Attempt;
  resources: AsyncDisposableStack;
  recipeDirectory: string;
  each<T>(step: (source: SourceBackup) => Promise<T>): Promise<T[]>;
}

/**
 * Freezes every source of these units in one window, and then stores each unit's recipe. Returns what went wrong for
 * each: a unit that fails drops out, and the others go on.
 */
export async function savePoints(attempts: Attempt[]): Promise<Map<Attempt, unknown>> {
  const faults = new Map<Attempt, unknown>();
  const blame = (attempt: Attempt): Work["fail"] => (error) => {
    faults.set(attempt, faults.has(attempt) ? new AggregateError([faults.get(attempt), error]) : error);
  };
  const works: Work[] = [];
  const sound = (): Work[] => works.filter(({ attempt }) => !faults.has(attempt));
  const inTurn = async (some: Work[], step: (work: Work) => Promise<unknown>): Promise<void> => {
    for (const work of some) await step(work).catch(work.fail);
  };
  try {
    for (const attempt of attempts) {
      await prepare(attempt, blame(attempt)).then((work) => works.push(work), blame(attempt));
    }
    const [first] = works;
    if (!first) return faults;
    using turn = await first.run.gate.takeTurn();
    await inTurn(sound(), ({ each }) => each((source) => source.catchUp()));
    await inTurn(sound(), planBeforeStop);

    const sitting = sound();
    const time = new Date();
    const eager = sitting.every(({ attempt, plan }) =>
      attempt.fallbacks.length === 0 && plan.settings.hooks.before_source.length === 0
    );
    await freezeInWindow(sitting, eager).catch((error: unknown) => {
      const isShared = sitting.length > 1 && !first.run.context.signal.aborted;
      for (const { fail } of sitting) fail(isShared ? new SharedWindowFailed(error) : error);
    });

    const closedAt = new Date();
    const check = ({ run, plan }: Work): Promise<void> => checkHealth(run, plan, closedAt);
    // The next window, of these units or of others, waits until the containers are well again.
    const watched = sitting.filter(({ attempt }) => !faults.has(attempt) || mayBeTriedAgain(faults.get(attempt)));
    const frozen = sound();
    await allFinished([
      inTurn(watched, check).finally(() => turn[Symbol.dispose]()),
      inTurn(frozen, ({ run, plan, inventory, attempt: { dumps }, recipeDirectory, each }) => {
        const finishing = each(async (backup) => ({ source: backup.source, ...await backup.finish() }));
        return commitPoint(run, plan, inventory, { time, dumps, recipeDirectory, finishing });
      }),
    ]);
    // A container with no health check has had the time of the upload to fall over, and others to react.
    await inTurn(sound(), check);
    return faults;
  } finally {
    await inTurn(works, ({ resources }) => resources.disposeAsync());
  }
}

export function mayBeTriedAgain(error: unknown): error is CaptureUnsuitable | SharedWindowFailed {
  return error instanceof CaptureUnsuitable || error instanceof SharedWindowFailed;
}

async function prepare(attempt: Attempt, fail: Work["fail"]): Promise<Work> {
  const { run, plan, fallbacks } = attempt;
  await using resources = new AsyncDisposableStack();
  const recipeDirectory = resources.use(await scratchDirectory()).path;
  const sources = plan.sources.map((source) => resources.use(new SourceBackup(run, plan, source)));
  const each: Work["each"] = (step) => mapLimited(sources, workerCount(run.context.config), step).catch(asOne);
  await each((source) => source.prepare(recipeDirectory, fallbacks));
  const freeze = async (): Promise<void> => void await each((source) => source.freeze());
  return {
    attempt,
    run,
    plan,
    inventory: attempt.inventory,
    recipeDirectory,
    each,
    freeze,
    fail,
    resources: resources.move(),
  };
}

/** Where all that failed of several sources is their capture, the unit is tried again with the safest that they ask for. */
function asOne(error: unknown): never {
  const causes: unknown[] = error instanceof AggregateError ? error.errors : [];
  if (!causes.every((cause) => cause instanceof CaptureUnsuitable)) throw error;
  throw causes.toSorted((a, b) => CAPTURE_ORDER.indexOf(b.next) - CAPTURE_ORDER.indexOf(a.next))[0] ?? error;
}

/** Preparing may have taken hours, so who runs, and who writes, is looked up again. */
async function planBeforeStop(work: Work): Promise<void> {
  const { run, plan: first } = work;
  const { plan, inventory } = await planNow(run, first.unit, first.window.quiet.map(({ Id }) => Id));
  if (footprint(plan) !== footprint(first)) {
    throw new CaptureUnsuitable("Its mounts or writers changed during the backup", "snapshot");
  }
  for (const note of run.isRound ? [] : plan.window.notes) run.context.reporter.info(note);
  for (const { text, hint } of plan.window.warnings) run.outcome.warn(text, hint);
  Object.assign(work, { plan, inventory });
}

/** What is left of an attempt once the containers run again. */
interface Frozen {
  time: Date;
  dumps: Manifest["dumps"];
  recipeDirectory: string;
  finishing: Promise<CapturedSource[]>;
}

async function commitPoint(run: UnitRun, plan: UnitPlan, inventory: Inventory, frozen: Frozen): Promise<void> {
  const { context, outcome } = run;
  const { time, dumps, recipeDirectory, finishing } = frozen;
  const storing = run.images.save(context, outcome, plan, inventory);
  await allFinished<unknown>([finishing, storing]);
  const [captured, { images, leftOut: unstored }] = [await finishing, await storing];
  const { injected, leftOut: unread } = await readInjectedFiles(context.docker, plan.injected);
  const sources = captured.map((each) => sourceRecord(each, plan.settings.exclude_patterns));
  const left_out = [...plan.leftOut, ...captured.flatMap(leftOutSockets), ...unstored, ...unread];
  await commitRecipe(run, plan, inventory, recipeDirectory, { time, sources, dumps, images, injected, left_out });
  run.libraries = plan.libraries;
  const size_bytes = sum([...sources, ...dumps].map(({ size_bytes }) => size_bytes));
  Object.assign(outcome.result, {
    backup_id: run.backupId,
    consistency: plan.window.consistency,
    size_bytes,
    left_out,
  });
  for (const { name, totals } of sources) if (totals?.files === 0) context.reporter.info(`${name} is empty`);
  for (const { onCommitted } of captured) await onCommitted?.();
}

function footprint({ sources, window }: UnitPlan): string {
  // A pool is staged only for writers that stop, not for paused ones.
  const inPool = sources.some(({ capture, path }) => capture === "staged" && path && isOnMergerfs(path));
  const quiet = inPool ? window.consistency : window.consistency === "live";
  return JSON.stringify([sources.map(({ name, path }) => [name, path]).sort(), quiet]);
}

function workerCount({ backup }: Config): number {
  if (backup.parallel_workers !== "auto") return backup.parallel_workers;
  return Math.max(1, Math.min(navigator.hardwareConcurrency, Math.floor(totalmem() / MEMORY_PER_WORKER), 8));
}
