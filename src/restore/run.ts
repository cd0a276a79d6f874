import type { FullContext } from "../context.ts";
import { nameOf } from "../docker/containers.ts";
import type { Journal } from "../journal/journal.ts";
import type { Recipe, SavedSource } from "../points/recipe.ts";
import { hookScope } from "../service/hook-scope.ts";
import { checkHooks, runHooks } from "../service/hooks.ts";
import { UnitOutcome } from "../service/unit-outcome.ts";
import type { UnitResult } from "../service/unit-result.ts";
import { settingsOf } from "../units/settings.ts";
import { surveyHost } from "../units/survey.ts";
import { groupUnits, PROJECT_LABEL, type Unit } from "../units/unit.ts";
import { planRestore, type RestoreOptions } from "./plan.ts";
import { restoreUnit } from "./unit.ts";

/**
 * Orders recipes so that a unit comes after those whose containers, networks or volumes it uses. A source that several
 * hold is restored once, by the first, from the newest of their points.
 */
export function arrangeRecipes(recipes: Recipe[]): Recipe[] {
  const ordered = new Set<Recipe>();
  const visited = new Set<Recipe>();
  const visit = (recipe: Recipe): void => {
    if (visited.has(recipe)) return;
    visited.add(recipe);
    recipes.filter((other) => uses(recipe, other)).forEach(visit);
    ordered.add(recipe);
  };
  recipes.forEach(visit);
  const keyOf = ({ kind, name }: SavedSource): string => `${kind}:${name}`;
  const oldestFirst = recipes.toSorted((a, b) => a.point.time.getTime() - b.point.time.getTime());
  const newest = new Map(oldestFirst.flatMap(({ sources }) => sources.map((source) => [keyOf(source), source])));
  return [...ordered].map((recipe) => {
    const sources = recipe.sources.flatMap((source) => newest.get(keyOf(source)) ?? []);
    for (const source of sources) newest.delete(keyOf(source));
    return { ...recipe, sources };
  });
}

function uses(recipe: Recipe, other: Recipe): boolean {
  return [...recipe.networks, ...recipe.volumes].some(({ Labels }) => Labels[PROJECT_LABEL] === other.unit) ||
    recipe.outside_containers.some(({ name }) => other.containers.some((container) => nameOf(container) === name));
}

/** Restores each unit between its hooks. One that fails does not stop the rest. The caller holds the lock. */
export async function restoreUnits(
  context: FullContext,
  journal: Journal,
  recipes: Recipe[],
  options: RestoreOptions,
): Promise<UnitResult[]> {
  const results: UnitResult[] = [];
  const arranged = arrangeRecipes(recipes);
  // Data that a failed unit was to restore for others falls to the next unit that holds it.
  const unrestored: SavedSource[] = [];
  for (const planned of arranged) {
    if (context.signal.aborted || journal.state.restore || journal.state.window) break;
    const own = recipes.find(({ unit }) => unit === planned.unit)?.sources ?? [];
    const inherited = unrestored.filter(({ kind, name }) =>
      own.some((source) => source.kind === kind && source.name === name)
    );
    const recipe = { ...planned, sources: [...planned.sources, ...inherited] };
    const result = await restoreWithHooks(context, journal, recipe, options, arranged);
    for (const source of inherited) unrestored.splice(unrestored.indexOf(source), 1);
    if (result.consistency === null) unrestored.push(...recipe.sources);
    results.push(result);
  }
  return results;
}

async function restoreWithHooks(
  outer: FullContext,
  journal: Journal,
  recipe: Recipe,
  options: RestoreOptions,
  together: Recipe[],
): Promise<UnitResult> {
  const context = { ...outer, reporter: outer.reporter.about({ unit: recipe.unit, backupId: recipe.backup_id }) };
  const outcome = new UnitOutcome(recipe.unit, context.reporter);
  const fail = (error: unknown): void => outcome.fail(error);
  const presentUnit = async (): Promise<Pick<Unit, "name" | "containers">> =>
    groupUnits(await surveyHost(context.docker)).find(({ name }) => name === recipe.unit) ??
      { name: recipe.unit, containers: [] };
  outcome.result.backup_id = recipe.backup_id;
  context.reporter.info(`Restoring ${recipe.backup_id}`);
  try {
    const before = await presentUnit();
    const { hooks } = settingsOf(before, context.config);
    await checkHooks([...hooks.pre_restore, ...hooks.post_restore]);
    await runHooks(context, "pre_restore", hooks.pre_restore, hookScope(before, recipe.backup_id))
      .then(async () =>
        await restoreUnit(context, journal, await planRestore(context, recipe, options, together), outcome)
      )
      .catch(fail);
    const after = await presentUnit();
    const { post_restore, on_failure } = settingsOf(after, context.config).hooks;
    const scope = hookScope(after, recipe.backup_id);
    await runHooks(context, "post_restore", post_restore, { ...scope, result: outcome.failed ? "failure" : "success" })
      .catch(fail);
    if (outcome.failed) await runHooks(context, "on_failure", on_failure, { ...scope, result: "failure" });
  } catch (error) {
    fail(error);
  }
  return outcome.end();
}
