import type { Config } from "../config/schema.ts";
import type { Hook } from "../config/unit-schema.ts";

/** Every hook in the config: the global ones, then those of each unit. */
export function configuredHooks({ backup, units }: Config): { event: string; hook: Hook }[] {
  return [backup, ...Object.values(units)].flatMap(({ hooks }) => Object.entries(hooks ?? {}))
    .flatMap(([event, list]) => [list ?? []].flat().map((hook) => ({ event, hook })))
    .filter(({ hook }) => hook !== "");
}
