import { readEnvFile } from "../../config/text-file.ts";
import type { FullContext } from "../../context.ts";
import { listContainers } from "../../docker/containers.ts";
import { allFinished, mapLimited } from "../../host/concurrency.ts";
import { plainText } from "../../host/plain-text.ts";
import { expireReplaced } from "../../journal/replaced/expiry.ts";
import { beginJournal } from "../../journal/resume.ts";
import { scratchDirectory } from "../../journal/scratch.ts";
import { loadRecipe } from "../../points/recipe.ts";
import type { Recipe, RestorePoint, SavedSource } from "../../points/restore-point.ts";
import { chooseAllData } from "../../restore/choice/choose-data.ts";
import type { Wishes } from "../../restore/choice/named-data.ts";
import { fillSecrets } from "../../restore/choice/secrets.ts";
import { shareOf } from "../../restore/choice/suppliers.ts";
import { inRestoreOrder } from "../../restore/choice/unit-order.ts";
import { copyBeside } from "../../restore/copy/beside.ts";
import { readTopsAhead } from "../../restore/difference/plan.ts";
import { type ExplainedPlan, explainPlan } from "../../restore/plan/explanation.ts";
import { planRestore, type RestoreOptions } from "../../restore/plan/plan.ts";
import { restoreUnits, type UnitRestore } from "../../restore/run.ts";
import { UnitOutcome } from "../../units/outcome.ts";
import type { Asker, Invocation, Listener } from "../invocation.ts";
import { requireShownPlan, restoreFingerprint } from "./plan-fingerprint.ts";

const RECIPES_AT_ONCE = 4;

export interface PointsRequest extends RestoreOptions, Wishes {
  yes?: boolean;
  dryRun?: boolean;
  /** The fingerprint of a dry run. Nothing is changed unless the plan is still that one. */
  plan?: string;
  envFile?: string;
  /** Restore a copy of this name beside the original. */
  as?: string;
  /** Offer a checklist of the sources. */
  isWizard?: boolean;
  /** Changes each recipe as it is opened. */
  adapt(recipe: Recipe): Recipe;
  /** Runs between the plan and the question. */
  onPlanned?(): void;
  /** Runs after the question, before anything changes. */
  onConfirmed?(recipes: Recipe[]): Promise<void>;
}

/** The names of the sources that the user decided about. */
export interface Picked {
  taken: string[];
  spared: string[];
}

/** The questions about which of a point's data is to come back. */
export interface DataPicker {
  /** A checklist of all that is `saved`, with ticks where it is `proposed`. Returns where the user chose otherwise. */
  pickSources(saved: Recipe[], proposed: Recipe[]): Promise<Picked>;
  /** Asks about each source that would be replaced under a unit which is not being restored. */
  askAboutShared(plans: ExplainedPlan[]): Promise<Picked>;
}

export interface PointsListener extends Listener<never, ExplainedPlan[]> {
  /** Without it, the options decide all. */
  picker?: DataPicker;
}

export interface RestoredPoints {
  /** For a dry run, whether no plan has an obstacle. */
  success: boolean;
  plans: ExplainedPlan[];
  /** With those that could not be planned, which are all that a dry run has. */
  units: UnitRestore[];
}

/** Opens the points, shows the plan, asks, and restores. Unless it is a dry run, the caller holds the lock. */
export async function restorePoints(
  invocation: Invocation,
  context: FullContext,
  points: RestorePoint[],
  request: PointsRequest,
  listener: PointsListener,
): Promise<RestoredPoints> {
  if (!request.yes && !request.dryRun) invocation.ask.require("Replacing data", "--yes");
  await using guard = request.dryRun ? undefined : await beginJournal(context);
  await using scratch = await scratchDirectory();
  const unplanned: UnitRestore[] = [];
  const giveUp = (point: RestorePoint, error: unknown): [] => {
    context.signal.throwIfAborted();
    const outcome = new UnitOutcome(point.unit, context.reporter.about({ unit: point.unit }));
    outcome.fail(error);
    unplanned.push({ result: { ...outcome.end(), backup_id: point.backupId }, dataInPlace: false });
    return [];
  };
  const opening = mapLimited(points, RECIPES_AT_ONCE, async (point) => {
    try {
      return [request.adapt(await loadRecipe(context.repository, point, scratch.path, context.signal))];
    } catch (error) {
      return giveUp(point, error);
    }
  });
  const known = request.as === undefined && request.knownPoints;
  await allFinished<unknown>([opening, known && readTopsAhead(context, points, known)]);
  const whole = await withSecrets(context, invocation.ask, (await opening).flat(), request);
  const { wanted, plans, failures, options } = await planWithUser(context, whole, request, listener.picker);
  for (const [point, error] of failures) giveUp(point, error);
  listener.onPlan?.(plans);
  request.onPlanned?.();
  requireShownPlan(request.plan, restoreFingerprint(plans));
  const isPossible = ({ obstacles }: ExplainedPlan): boolean => obstacles.length === 0;
  if (!guard) return { success: unplanned.length === 0 && plans.every(isPossible), plans, units: unplanned };

  if (plans.some(isPossible)) await invocation.requireConsent("Restore this?", request.yes, "restored");
  const recipes = wanted.filter(({ unit }) => plans.some(({ recipe }) => recipe.unit === unit));
  await request.onConfirmed?.(recipes);
  // A question, or another unit's restore, gives the host time to change. Without either, the plan still holds.
  const fresh = request.yes && !request.onConfirmed && wanted.length === 1 ? plans[0] : undefined;
  const units = [...await restoreUnits(context, guard.journal, recipes, options, fresh), ...unplanned];
  await expireReplaced(context, guard.journal);
  return { success: units.length >= points.length && units.every(({ result }) => result.success), plans, units };
}

interface Planned {
  /** The request, with what the user answered. */
  options: PointsRequest;
  wanted: Recipe[];
  plans: ExplainedPlan[];
  failures: [RestorePoint, unknown][];
}

/** Asks what the options leave open about the data, and plans with the answers. */
async function planWithUser(
  context: FullContext,
  whole: Recipe[],
  request: PointsRequest,
  picker?: DataPicker,
): Promise<Planned> {
  const { source = [], path = [], service = [], as, yes, dryRun, isWizard, stopOthers } = request;
  const isDecided = source.length + path.length > 0 || as !== undefined || yes;
  if (isDecided || !picker) return await planAll(context, whole, request);
  let options = request;
  const spare = (names: string[]): PointsRequest => ({
    ...options,
    skipSource: [...options.skipSource ?? [], ...names],
  });
  if (isWizard && service.length === 0) {
    const { taken, spared } = await picker.pickSources(whole, await chooseAllData(context, whole, request));
    options = { ...spare(spared), alsoSource: taken };
  }
  const planned = await planAll(context, whole, options);
  if (dryRun || stopOthers) return planned;
  const { taken, spared } = await picker.askAboutShared(planned.plans);
  if (taken.length + spared.length === 0) return planned;
  const mayStop = planned.plans.flatMap(({ sources }) => sources)
    .flatMap(({ source, otherUsers }) => taken.includes(source.name) ? otherUsers : []);
  return await planAll(context, whole, { ...spare(spared), mayStop });
}

async function planAll(context: FullContext, whole: Recipe[], options: PointsRequest): Promise<Planned> {
  const { as } = options;
  const wanted = as === undefined
    ? await chooseAllData(context, whole, options)
    : await Array.fromAsync(whole, (recipe) => copyBeside(context.docker, recipe, as));
  const planned: Planned = { options, wanted, plans: [], failures: [] };
  const ordered = inRestoreOrder(wanted);
  const supplied = new Set<SavedSource>();
  for (const recipe of ordered) {
    try {
      const plan = await planRestore(context, shareOf(recipe, supplied), options, ordered);
      planned.plans.push(await explainPlan(context, plan));
      if (plan.obstacles.length === 0) plan.recipe.sources.forEach((source) => supplied.add(source));
    } catch (error) {
      context.signal.throwIfAborted();
      planned.failures.push([recipe.point, error]);
    }
  }
  return planned;
}

async function withSecrets(
  { docker }: FullContext,
  asker: Asker,
  recipes: Recipe[],
  { envFile, dryRun }: PointsRequest,
): Promise<Recipe[]> {
  const given = await readEnvFile(envFile);
  const present = await listContainers(docker);
  const ask = (variable: string, container: string): Promise<string> =>
    asker.secret(plainText(`The point has no value for ${variable} of ${container}. What is it?`));
  return await Array.fromAsync(
    recipes,
    (recipe) => fillSecrets(recipe, given, present, asker.isPresent() && !dryRun ? ask : undefined),
  );
}
