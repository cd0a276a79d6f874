// Finds the units that go without backups, because they are overdue or gone from the host.
import { z } from "zod";
import type { Config } from "../config/schema.ts";
import { Timetable } from "../config/timetable.ts";
import type { Context } from "../context.ts";
import { writeJson } from "../host/files.ts";
import { isFuture } from "../points/order.ts";
import { HOUR_MS } from "../quantities.ts";
import { historyPath, readLatest, readUnlessDamaged } from "./history/store.ts";
import { type OwnSchedule, rememberedSchedules } from "./own-schedules.ts";

const missedSchema = z.object({ unit: z.string(), last_success: z.string() });
export type MissedBackup = z.output<typeof missedSchema>;

/** What 26 hours leave to a nightly backup: two hours, and a twelfth of the time to the next. */
const LEAST_GRACE_MS = 2 * HOUR_MS;
const GRACE_SHARE = 1 / 12;

/**
 * When a unit that was last saved at `saved` becomes overdue. `per_unit` wins over its own schedule, and that over
 * `max_age_hours`. Undefined where `alerting.missed_backup` is off.
 */
export function overdueAt(config: Config, unit: string, saved: number, own?: OwnSchedule): number | undefined {
  const { enabled, per_unit, max_age_hours } = config.alerting.missed_backup;
  if (!enabled) return undefined;
  const hours = Object.hasOwn(per_unit, unit) ? per_unit[unit] : undefined;
  const byAge = saved + (hours ?? max_age_hours) * HOUR_MS;
  if (!own || hours !== undefined) return byAge;
  const timetable = new Timetable(own.schedule);
  const missedAfter = (time: number): number => {
    const slot = timetable.after(time);
    return slot + Math.max(LEAST_GRACE_MS, (timetable.after(slot) - slot) * GRACE_SHARE);
  };
  // A new schedule has missed nothing yet, but it does not excuse a backup that was too old already.
  return Math.max(missedAfter(saved), Math.min(missedAfter(own.since), byAge));
}

/** A backup that is dated in the future has no known age, and must not vouch for the unit until that day. */
export function isOverdue(config: Config, unit: string, lastGood: Date, own?: OwnSchedule): boolean {
  const limit = overdueAt(config, unit, lastGood.getTime(), own);
  return limit !== undefined && (isFuture(lastGood) || Date.now() > limit);
}

/** The overdue units that nobody has been told of since their last success. `told` records that somebody now has. */
export async function newlyMissed(context: Context): Promise<{ missed: MissedBackup[]; told(): Promise<void> }> {
  const path = await historyPath(context, "missed.json");
  const known = await readUnlessDamaged(context, path, z.array(missedSchema)) ?? [];
  const schedules = new Map((await rememberedSchedules(context)).map((own) => [own.unit, own]));
  const overdue = ((await readLatest(context, "backup"))?.units ?? []).flatMap(({ last_success: result }) =>
    result && isOverdue(context.config, result.unit, new Date(result.started_at), schedules.get(result.unit))
      ? [{ unit: result.unit, last_success: result.started_at }]
      : []
  );
  const missed = overdue.filter(({ unit, last_success }) =>
    !known.some((alert) => alert.unit === unit && alert.last_success === last_success)
  );
  return { missed, told: () => missed.length > 0 ? writeJson(path, overdue) : Promise.resolve() };
}

/** The units that have been saved and were there at the last backup run, and are not among the `present` ones. */
export async function unitsGoneSinceLastRun(context: Context, present: string[]): Promise<string[]> {
  const { units = [] } = await readLatest(context, "backup") ?? {};
  return units.filter(({ last, last_success }) => (last_success ?? last).backup_id && !present.includes(last.unit))
    .map(({ last }) => last.unit);
}

export function goneWarning(unit: string): [text: string, hint: string] {
  return [
    `${unit} was here at the last backup, and is gone; its restore points are kept`,
    `If that is not as it should be, start it again, or run "kopi-docka restore --unit ${unit}".`,
  ];
}

/** Its data is still here, and newer than any point, so a restore is not what it needs. */
export function idleWarning(unit: string): [text: string, hint: string] {
  return [
    `${unit} has no task on this node any more, so its volumes are not backed up; its restore points are kept`,
    `If that is not as it should be, see "docker service ls", and scale it up.`,
  ];
}
