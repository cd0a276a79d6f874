// Which sources may keep copies of their busy files between backups, and the removal of the copies that none claims.
import type { EngineContext } from "../../context.ts";
import { shortHash } from "../../host/state.ts";
import { giveWay, Shelf } from "../../journal/kept-copies.ts";
import type { UnitSettings } from "../../units/settings.ts";
import type { Source } from "../../units/unit.ts";
import type { RunPlan } from "./run-plan.ts";

/** No plan tells of a config or an engine that is no longer used. */
const UNUSED_DAYS = 14;

/** The name of the source's `Shelf`. Undefined if the unit's settings keep no copies. */
export function shelfFor(
  context: EngineContext,
  unit: string,
  { keep_copies, capture, format }: UnitSettings,
  { kind, name }: Source,
): string | undefined {
  if (!keep_copies || capture === "direct" || capture === "stream" || format === "tar") return undefined;
  return prefixOf(context, unit) + shortHash(`${kind} ${name}`);
}

/** Before a backup: deletes the copies of units and sources that have gone, and those for which room is short. */
export async function clearShelves(context: EngineContext, plan: RunPlan): Promise<void> {
  const planned = plan.groups.flat().flatMap(({ unit, settings, sources }) =>
    sources.map((source) => shelfFor(context, unit.name, settings, source))
  );
  const resting = plan.expected.filter((name) => !plan.units.some((unit) => unit.name === name));
  for (const shelf of await Shelf.all()) {
    if (planned.includes(shelf.name)) continue;
    const mayBeWanted = !shelf.name.startsWith(prefixOf(context)) ||
      resting.some((unit) => shelf.name.startsWith(prefixOf(context, unit)));
    const days = Math.abs(Date.now() - Number(await shelf.usedAt() ?? 0)) / 86_400_000;
    if (!mayBeWanted || days > UNUSED_DAYS) await shelf.clear();
  }
  await giveWay();
}

/** Each config has shelves of its own for each engine, so that none clears another's. */
function prefixOf({ config, docker }: EngineContext, unit?: string): string {
  return `${shortHash(`${config.path} ${docker.socket}`)}-${unit === undefined ? "" : `${shortHash(unit)}-`}`;
}
