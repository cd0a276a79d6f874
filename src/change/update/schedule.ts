// Which units' scheduled updates are due. Only the config can schedule one: a label may come with an image.
import { z } from "zod";
import type { Config } from "../../config/schema.ts";
import { Timetable } from "../../config/timetable.ts";
import { readJson, writeJson } from "../../host/files.ts";
import { shortHash, statePath } from "../../host/state.ts";
import { isFuture } from "../../points/order.ts";

/** `since` is the last try, or else when the schedule was first seen. */
const standingsSchema = z.array(z.object({ unit: z.string(), schedule: z.string(), since: z.number() }));

/** With `claim`, they count as tried from now on, so that one which fails waits for its next time. */
export async function dueUpdates(config: Config, claim: boolean): Promise<string[]> {
  const path = statePath("update-schedules", `${shortHash(config.path)}.json`);
  const earlier = await readJson(path, standingsSchema) ?? [];
  const now = Date.now();
  const standings = Object.entries(config.units).flatMap(([unit, { update }]) => {
    const known = earlier.find((each) => each.unit === unit && each.schedule === update?.schedule);
    const since = known && !isFuture(new Date(known.since)) ? known.since : now;
    return update?.schedule ? { unit, schedule: update.schedule, since } : [];
  });
  const due = standings.filter(({ schedule, since }) => new Timetable(schedule).after(since) <= now);
  for (const standing of claim ? due : []) standing.since = now;
  if (JSON.stringify(standings) !== JSON.stringify(earlier)) await writeJson(path, standings);
  return due.map(({ unit }) => unit);
}
