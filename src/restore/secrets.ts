import { type Container, nameOf } from "../docker/containers.ts";
import { registerSecret } from "../host/secrets.ts";
import type { Recipe } from "../points/recipe.ts";
import { redactedNames, splitVariable, unredact } from "../points/redaction.ts";

/**
 * Fills in the values that a point does not hold: from `given`, else from the container that has the same name now,
 * else by asking. What is still missing after that keeps the restore from starting.
 */
export async function fillSecrets(
  recipe: Recipe,
  given: Record<string, string | undefined>,
  present: Container[],
  ask?: (variable: string, container: string) => Promise<string>,
): Promise<Recipe> {
  const containers = await Array.fromAsync(recipe.containers, async (saved) => {
    const namesake = present.find((container) => nameOf(container) === nameOf(saved));
    const values = { ...Object.fromEntries((namesake?.Config.Env ?? []).map(splitVariable)), ...given };
    for (const name of redactedNames(saved)) registerSecret(values[name] ??= await ask?.(name, nameOf(saved)));
    return unredact(saved, values);
  });
  return { ...recipe, containers };
}
