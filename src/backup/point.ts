import { totalmem } from "node:os";
import { join, resolve } from "node:path";
import type { Config } from "../config/schema.ts";
import { Failure } from "../errors.ts";
import { allFinished, mapLimited } from "../host/concurrency.ts";
import { scratchDirectory } from "../journal/journal.ts";
import type { Manifest, SourceRecord } from "../points/manifest.ts";
import { formatBytes, sum } from "../quantities.ts";
import { groupUnits, type Inventory, type Unit } from "../units/unit.ts";
import type { CaptureKind, PlannedSource } from "./capture-choice.ts";
import { type Captured, CaptureUnsuitable } from "./capture/capture.ts";
import { readCopiedFiles } from "./copied-files.ts";
import { planUnit, type UnitPlan } from "./plan.ts";
import { commitRecipe } from "./recipe-writer.ts";
import { SourceBackup } from "./source-backup.ts";
import type { UnitRun } from "./unit-run.ts";
import { checkHealth, runWindow } from "./window.ts";

const MEMORY_PER_WORKER = 1e9;
const SOCKETS_NAMED = 20;

/** The unit's plan as the host is now. */
export async function currentPlan(
  run: UnitRun,
  unit: Unit,
  others: string[] = [],
): Promise<{ plan: UnitPlan; inventory: Inventory }> {
  const inventory = await run.survey([...unit.containers.map(({ Id }) => Id), ...others]);
  const now = groupUnits(inventory).find(({ name }) => name === unit.name);
  if (!now) {
    throw new Failure("Its containers were removed during the backup", "Run the backup again if it comes back.");
  }
  const plan = await planUnit(run.context, inventory, now);
  if (plan.obstacles.length > 0) {
    throw new Failure(
      plan.obstacles.join("; "),
      "Put the path back, recreate the container, or add the path to skip_sources.",
    );
  }
  return { plan, inventory };
}

/**
 * One attempt at a restore point: every source frozen in one window, then the recipe. `fallbacks` are what earlier
 * attempts asked for.
 */
export async function savePoint(
  run: UnitRun,
  first: UnitPlan,
  dumps: Manifest["dumps"],
  fallbacks: CaptureKind[],
): Promise<void> {
  const { context, outcome } = run;
  await using resources = new AsyncDisposableStack();
  const recipeDirectory = resources.use(await scratchDirectory()).path;
  const sources = first.sources.map((source) => resources.use(new SourceBackup(run, first, source)));
  const each = <T>(step: (source: SourceBackup) => Promise<T>): Promise<T[]> =>
    mapLimited(sources, workerCount(context.config), step);

  await each((source) => source.prepare(recipeDirectory, fallbacks));
  using turn = await run.gate.takeTurn();
  await each((source) => source.catchUp());
  // Preparing may have taken hours, so who runs, and who writes, is looked up again.
  const { plan, inventory } = await currentPlan(run, first.unit, first.window.quiet.map(({ Id }) => Id));
  if (footprint(plan) !== footprint(first)) {
    throw new CaptureUnsuitable("Its mounts or writers changed during the backup", "snapshot");
  }
  for (const note of plan.window.notes) context.reporter.info(note);
  const time = new Date();
  const eager = fallbacks.length === 0 && plan.settings.hooks.before_source.length === 0;
  await runWindow(run, plan, inventory, eager, async () => void await each((source) => source.freeze())).catch(
    async (error: unknown) => {
      // The next window, this unit's or another's, waits until these containers are well again.
      if (error instanceof CaptureUnsuitable) await checkHealth(run, plan, plan.settings.start_timeout);
      throw error;
    },
  );

  const healthy = checkHealth(run, plan, plan.settings.start_timeout).finally(() => turn[Symbol.dispose]());
  const committed = (async (): Promise<void> => {
    const finishing = each(async (each) => ({ source: each.source, ...await each.finish() }));
    const storing = run.images.save(context, outcome, plan, inventory);
    await allFinished<unknown>([finishing, storing]);
    const [captured, { images, leftOut: unstored }] = [await finishing, await storing];
    const { copied, leftOut: uncopied } = await readCopiedFiles(context.docker, plan.copied);
    const records = captured.map((each) => sourceRecord(each, plan));
    const left_out = [...plan.leftOut, ...captured.flatMap(leftOutSockets), ...unstored, ...uncopied];
    await commitRecipe(run, plan, inventory, recipeDirectory, {
      time,
      sources: records,
      dumps,
      images,
      copied,
      left_out,
    });
    const size_bytes = sum([...records, ...dumps].map(({ size_bytes }) => size_bytes));
    Object.assign(outcome.result, {
      backup_id: run.backupId,
      consistency: plan.window.consistency,
      size_bytes,
      left_out,
    });
    for (const record of records) warnIfShrunk(run, record);
    for (const { onCommitted } of captured) await onCommitted?.();
  })();
  await allFinished([healthy, committed]);
  // A container with no health check has had the time of the upload to fall over.
  await checkHealth(run, plan, plan.settings.start_timeout);
}

function footprint({ sources, window }: UnitPlan): string {
  return JSON.stringify([sources.map(({ name, path }) => [name, path]).sort(), window.consistency === "live"]);
}

function workerCount({ backup }: Config): number {
  if (backup.parallel_workers !== "auto") return backup.parallel_workers;
  return Math.max(1, Math.min(navigator.hardwareConcurrency, Math.floor(totalmem() / MEMORY_PER_WORKER), 8));
}

type CapturedSource = Captured & { source: PlannedSource };

function sourceRecord({ source, ...captured }: CapturedSource, { settings }: UnitPlan): SourceRecord {
  const filtered = captured.format !== "archive" && source.shape === "directory";
  return {
    kind: source.kind,
    name: source.kind === "bind" ? resolve(source.name) : source.name,
    shape: captured.shape ?? source.shape,
    part: captured.part.id,
    backup_format: captured.format,
    capture: captured.capture,
    size_bytes: captured.sizeBytes,
    totals: captured.totals,
    allocated_bytes: captured.allocatedBytes,
    exclude_patterns: filtered ? settings.exclude_patterns : [],
    without: [...source.without, ...captured.sockets.slice(0, SOCKETS_NAMED)],
  };
}

function leftOutSockets({ source, sockets }: CapturedSource): Manifest["left_out"] {
  const named = sockets.slice(0, SOCKETS_NAMED).map((path) => ({ what: join(source.name, path), reason: "a socket" }));
  const more = sockets.length - named.length;
  return more > 0 ? [...named, { what: `${more} more in ${source.name}`, reason: "sockets" }] : named;
}

function warnIfShrunk({ previous, outcome, context }: UnitRun, { name, size_bytes: size, totals }: SourceRecord): void {
  const earlier = previous?.parts.find(({ tags }) => (tags.volume ?? tags.bind_source) === name);
  const before = Number(earlier?.tags.size_bytes ?? 0);
  const hint = `If that is not as it should be, restore point ${previous?.backupId} has the earlier data: pin it.`;
  if (before > 0 && size === 0) outcome.warn(`${name} is now empty, and held ${formatBytes(before)}`, hint);
  else if (before >= 1e5 && size < before / 4) {
    outcome.warn(`${name} shrank from ${formatBytes(before)} to ${formatBytes(size)}`, hint);
  } else if (totals?.files === 0) context.reporter.info(`${name} is empty`);
}
