import { drillSchema } from "../config/unit-schema.ts";
import type { FullContext } from "../context.ts";
import { type Container, listContainers, nameOf } from "../docker/containers.ts";
import type { HealthProblem } from "../docker/health.ts";
import { Failure } from "../errors.ts";
import { registerSecret } from "../host/secrets.ts";
import { randomId } from "../host/state.ts";
import { removeSandbox } from "../journal/drill-sandbox.ts";
import type { Journal } from "../journal/journal.ts";
import { scratchDirectory } from "../journal/scratch.ts";
import { readOnlyFile } from "../kopia/objects.ts";
import { withoutCache } from "../kopia/repository.ts";
import { loadRecipe } from "../points/recipe.ts";
import { redact } from "../points/redaction.ts";
import type { Recipe, RestorePoint } from "../points/restore-point.ts";
import { withPresentOwners } from "../restore/choice/lost-owners.ts";
import { fillSecrets } from "../restore/choice/secrets.ts";
import { surveySurroundings } from "../restore/copy/surroundings.ts";
import { planRestore } from "../restore/plan/plan.ts";
import { restoreUnit } from "../restore/unit.ts";
import { UnitOutcome } from "../units/outcome.ts";
import type { UnitResult } from "../units/result.ts";
import { settingsOf } from "../units/settings.ts";
import { isCalled } from "../units/unit.ts";
import { type DrillSettings, runCheck } from "./check.ts";
import { type Actor, type Sandbox, sandboxOf } from "./sandbox.ts";
import { showLog, startAndWatch } from "./trial.ts";

export interface DrillOptions {
  /** These win over the unit's settings. */
  overrides: Partial<DrillSettings>;
  /** Values for the secrets that a point does not hold. */
  secrets: Record<string, string | undefined>;
  /** Changes what is started, as a rehearsal does. */
  adapt?(recipe: Recipe): Promise<Recipe>;
}

export interface ContainerVerdict {
  name: string;
  result: "healthy" | "running" | "failed" | "not_drilled";
  reason: string | null;
}

export interface DrillReport {
  /** From opening the point until the last container was up. Null unless that happened. */
  recovery_seconds: number | null;
  check: "passed" | "failed" | null;
  containers: ContainerVerdict[];
}

/** The reason of a signal that ends a drill for an urgent run's sake. That drill has no verdict, and throws this. */
export class GaveWay extends Error {}

interface Drill {
  context: FullContext;
  outcome: UnitOutcome;
  report: DrillReport;
}

/** Restores a point into a sandbox, starts it, judges it and removes it. No hook runs. The caller holds the lock. */
export async function drillPoint(
  outer: FullContext,
  journal: Journal,
  point: RestorePoint,
  options: DrillOptions,
): Promise<{ result: UnitResult; report: DrillReport }> {
  const reporter = outer.reporter.about({ unit: point.unit, backupId: point.backupId });
  const outcome = new UnitOutcome(point.unit, reporter);
  const report: DrillReport = { recovery_seconds: null, check: null, containers: [] };
  const name = `kopi-docka-drill-${randomId()}`;
  outcome.result.backup_id = point.backupId;
  reporter.info(`Drilling ${point.backupId}`);
  try {
    await using scratch = await scratchDirectory();
    await using _removal = { [Symbol.asyncDispose]: () => removeSandbox(outer.docker, journal, name) };
    const context = { ...outer, reporter, repository: await withoutCache(outer.repository, scratch.path, reporter) };
    const startedAt = performance.now();
    const opened = await loadRecipe(context.repository, point, scratch.path, context.signal, { withLibraries: false });
    const saved = await fillSecrets(opened, options.secrets, await listContainers(context.docker));
    const recipe = await options.adapt?.(saved) ?? saved;
    // A failing container's log is shown, and may repeat them.
    for (const container of recipe.containers) Object.values(redact(container).secrets).forEach(registerSecret);
    const settings = { ...drillSchema.parse(context.config.units[point.unit]?.drill ?? {}), ...options.overrides };
    const drill = { context, outcome, report };
    const sandbox = await buildSandbox(drill, journal, recipe, name, settings.skip);
    const { start_timeout } = settingsOf({ name: point.unit, containers: recipe.containers }, context.config);
    const { problems, upAt } = await startAndWatch(context, sandbox.actors, start_timeout, settings.watch_seconds);
    for (const actor of sandbox.actors) await judge(drill, actor, problems.get(actor));
    if (!outcome.failed) {
      report.recovery_seconds = Math.round(upAt - startedAt) / 1000;
      if (settings.check !== undefined) report.check = "failed";
      await runCheck(context, sandbox.actors.filter((actor) => !problems.has(actor)), settings);
      report.check &&= "passed";
    }
    if (!options.adapt) await readSpareParts(context, recipe);
  } catch (error) {
    if (outer.signal.reason instanceof GaveWay) throw outer.signal.reason;
    outcome.fail(error);
  }
  return { result: outcome.end(), report };
}

async function buildSandbox(
  drill: Drill,
  journal: Journal,
  recipe: Recipe,
  name: string,
  skip: string[],
): Promise<Sandbox> {
  const { context, outcome } = drill;
  for (const unknown of skip.filter((each) => !recipe.containers.some((container) => isCalled(container, each)))) {
    outcome.warn(`drill.skip names "${unknown}", which is no service or container of the point`);
  }
  const sandbox = sandboxOf(withPresentOwners(recipe), name, await surveySurroundings(context.docker, recipe), skip);
  const plan = await planRestore(context, sandbox.recipe, { start: false });
  const images = sandbox.recipe.images.map(({ id }) => id).filter((id) => !plan.images.present.has(id));
  await journal.update((state) => state.sandboxes.push({ name, images }));
  await restoreUnit(context, journal, plan, outcome);
  const libraries = (recipe.libraries ?? []).map(({ name }) => ({ what: name, reason: "a drill fetches no library" }));
  outcome.result.left_out = [...recipe.left_out, ...libraries];
  for (const [container, reason] of sandbox.barred) notDrilled(drill, container, reason);
  return sandbox;
}

async function judge(drill: Drill, actor: Actor, problem?: HealthProblem): Promise<void> {
  const { original, handicap } = actor;
  const name = nameOf(original);
  if (!problem) {
    return void drill.report.containers.push({
      name,
      result: original.State.Health ? "healthy" : "running",
      reason: null,
    });
  }
  await showLog(drill.context, actor);
  if (handicap) return notDrilled(drill, original, `${problem.text}, but ${handicap}`);
  drill.report.containers.push({ name, result: "failed", reason: problem.text });
  const hint = "Its log is above. If it needs longer, raise start_timeout; if it cannot run cut off from " +
    `everything else, name it in units.${drill.outcome.result.unit}.drill.skip.`;
  drill.outcome.fail(new Failure(problem.text, hint));
}

function notDrilled({ outcome, report }: Drill, container: Container, reason: string): void {
  const name = nameOf(container);
  report.containers.push({ name, result: "not_drilled", reason });
  outcome.result.left_out.push({ what: name, reason: `not drilled: ${reason}` });
}

/** The sandbox needs no dump, nor a stored image that this engine has. A recovery on a new server may. */
async function readSpareParts({ repository, reporter, signal }: FullContext, { dumps, point }: Recipe): Promise<void> {
  const parts = [...dumps, ...point.imageParts.map((snapshot) => ({ snapshot, file: "a stored image" }))];
  for (const { file, snapshot } of parts) {
    using progress = reporter.progress(`Reading ${file}`, snapshot.rootEntry?.summ?.size ?? 0);
    let done = 0;
    for await (const chunk of readOnlyFile(repository, snapshot, signal)) progress.update(done += chunk.length);
  }
}
