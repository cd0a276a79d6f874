import { nameOf } from "../docker/containers.ts";
import { type Recipe, sourceKey } from "../points/restore-point.ts";
import { PROJECT_LABEL } from "../units/unit.ts";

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
  const oldestFirst = recipes.toSorted((a, b) => a.point.time.getTime() - b.point.time.getTime());
  const newest = new Map(oldestFirst.flatMap(({ sources }) => sources.map((source) => [sourceKey(source), source])));
  return [...ordered].map((recipe) => {
    const sources = recipe.sources.flatMap((source) => newest.get(sourceKey(source)) ?? []);
    for (const source of sources) newest.delete(sourceKey(source));
    return { ...recipe, sources };
  });
}

function uses(recipe: Recipe, other: Recipe): boolean {
  return [...recipe.networks, ...recipe.volumes].some(({ Labels }) => Labels[PROJECT_LABEL] === other.unit) ||
    recipe.outside_containers.some(({ name }) => other.containers.some((container) => nameOf(container) === name));
}
