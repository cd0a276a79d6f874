// The units' own schedules. They are remembered, so that alerts and metrics need no engine to read labels from.
import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import type { Config } from "../config/schema.ts";
import { scheduleText } from "../config/timetable.ts";
import type { Context } from "../context.ts";
import { writeJson } from "../host/files.ts";
import { unitsElsewhere } from "../journal/moves.ts";
import type { LabelledHost } from "../units/labels-survey.ts";
import { readSchedule } from "../units/own-labels.ts";
import { settingsOf } from "../units/settings.ts";
import { groupUnits } from "../units/unit.ts";
import { historyPath, readUnlessDamaged } from "./history/store.ts";

const FILE = "schedules.json";

const ownScheduleSchema = z.object({
  unit: z.string(),
  schedule: scheduleText,
  /** When it was first seen. Its times before that were not missed. */
  since: z.number(),
});

export type OwnSchedule = z.output<typeof ownScheduleSchema>;

/** As they were at the last look. */
export async function rememberedSchedules(context: Context): Promise<OwnSchedule[]> {
  return await readUnlessDamaged(context, await historyPath(context, FILE), z.array(ownScheduleSchema)) ?? [];
}

/** Of the host's units that are not set to skip. Pure. */
export function schedulesOn(host: LabelledHost, config: Config, earlier: OwnSchedule[], now: number): OwnSchedule[] {
  return groupUnits(host).flatMap((unit) => {
    const schedule = readSchedule(unit, config, host.images).value;
    if (!schedule || settingsOf(unit, config).skip) return [];
    const known = earlier.find((each) => each.unit === unit.name && each.schedule === schedule);
    return { unit: unit.name, schedule, since: Math.min(known?.since ?? now, now) };
  });
}

/** The same, less the units that have moved to another host. */
export async function schedulesFollowed(
  { config }: Context,
  host: LabelledHost,
  earlier: OwnSchedule[],
): Promise<OwnSchedule[]> {
  const moved = await unitsElsewhere(config, host);
  return schedulesOn(host, config, earlier, Date.now()).filter(({ unit }) => !moved.has(unit));
}

/** Writes only if something has changed, which on a host without such units is never. */
export async function rememberSchedules(context: Context, schedules: OwnSchedule[]): Promise<void> {
  if (isDeepStrictEqual(schedules, await rememberedSchedules(context))) return;
  await writeJson(await historyPath(context, FILE), schedules);
}
