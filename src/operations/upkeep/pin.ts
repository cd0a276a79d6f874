// Pins points and lets them go. An unpin ends one thing at a time, and never what an update's undo needs.
import { heldUntil } from "../../change/update/holds.ts";
import { updates } from "../../change/update/record.ts";
import type { Config } from "../../config/schema.ts";
import { changePins } from "../../kopia/snapshots.ts";
import { noteAlarms } from "../../monitoring/alarms/standing.ts";
import { ALARM_PIN, hasStandingAlarm } from "../../points/alarm.ts";
import { listPoints } from "../../points/catalog.ts";
import { Lineage } from "../../points/lineage.ts";
import { KEEP_PIN, keepPins, PRIMARY_PIN, UPDATE_PIN } from "../../points/pins.ts";
import { type RestorePoint, snapshotsOf } from "../../points/restore-point.ts";
import { type Selection, selectPoints } from "../../points/selection.ts";
import { formatLocalTime } from "../../quantities.ts";
import type { Invocation } from "../invocation.ts";
import { selectionOf } from "../point-choice.ts";

export interface PinOptions extends Pick<Selection, "units" | "at"> {
  replica?: string;
  wait?: boolean;
}

export interface PinChange {
  point: RestorePoint;
  /** Afterwards. */
  pinned: boolean;
  alarmEnded: boolean;
}

/** Until when the point is held for the undo of an update. */
type UpdateHold = (point: RestorePoint) => Date | undefined;

/** Pins or unpins every snapshot of the points, so that bare Kopia's retention spares them too. */
export async function setPinned(
  invocation: Invocation,
  { units, at, replica, wait }: PinOptions,
  pinned: boolean,
): Promise<PinChange[]> {
  await invocation.lock(wait);
  const context = await invocation.withRepository(replica);
  const { repository, reporter, signal } = context;
  const [all, holdOf] = [await listPoints(repository, signal), await updateHolds(context.config)];
  const points = choose(all, await selectionOf(repository.host, { units, at }), pinned, holdOf);
  if (pinned) {
    await changePins(repository.kopia, points.flatMap(snapshotsOf), { add: [KEEP_PIN] }, signal);
    return points.map((point) => ({ point, pinned, alarmEnded: false }));
  }
  const ending = Map.groupBy(points, (point) => JSON.stringify(pinsToRemove(point, holdOf)));
  for (const alike of ending.values()) {
    const remove = alike.slice(0, 1).flatMap((point) => pinsToRemove(point, holdOf));
    await changePins(repository.kopia, alike.flatMap(snapshotsOf), { remove }, signal);
  }
  if (replica === undefined) {
    await noteAlarms(context, all.filter((point) => point.host === repository.host && !points.includes(point)));
  }
  return points.map((point) => {
    const [until, name] = [holdOf(point), `${point.backupId} of ${point.unit}`];
    const staying = pinsOf(point).filter((pin) => !pinsToRemove(point, holdOf).includes(pin));
    if (until) reporter.warning(`${name} stays pinned until ${formatLocalTime(until)}, for the undo of its update`);
    const others = staying.filter((pin) => !until || pin !== UPDATE_PIN);
    if (others.length > 0) {
      reporter.warning(`${name} keeps its other pins: ${others.join(", ")}`, "To end those too, unpin it again.");
    }
    return { point, pinned: staying.length > 0, alarmEnded: hasStandingAlarm(point) };
  });
}

async function updateHolds(config: Config): Promise<UpdateHold> {
  const records = (await updates.all()).filter((record) => record.config === config.path);
  return (point) => {
    const record = records.findLast(({ unit, backup_id }) => unit === point.unit && backup_id === point.backupId);
    const until = record && heldUntil(record, config.update.keep_days);
    return until && until > new Date() && pinsOf(point).includes(UPDATE_PIN) ? until : undefined;
  };
}

function pinsOf(point: RestorePoint): string[] {
  return [...new Set(snapshotsOf(point).flatMap(keepPins))];
}

function pinsToRemove(point: RestorePoint, holdOf: UpdateHold): string[] {
  if (hasStandingAlarm(point)) return pinsOf(point).filter((pin) => pin === ALARM_PIN || pin === PRIMARY_PIN);
  return pinsOf(point).filter((pin) => pin !== UPDATE_PIN || !holdOf(point));
}

function choose(all: RestorePoint[], selection: Selection, pinning: boolean, holdOf: UpdateHold): RestorePoint[] {
  const { host, units, at } = selection;
  const own = all.filter((point) => point.host === host && (units.length === 0 || units.includes(point.unit)));
  const named = own.filter((point) => point.backupId === at || snapshotsOf(point).some(({ id }) => id === at));
  if (named.length > 0) return named;
  const chosen = selectPoints(all, selection);
  if (pinning || at !== undefined) return chosen;
  const lineage = new Lineage(all.filter((point) => point.host === host), selection.viewpoint);
  const pinned = own.filter((point) => point.pinned && lineage.includes(point));
  return chosen.map((newest) => {
    const ofUnit = pinned.filter(({ unit }) => unit === newest.unit);
    return ofUnit.findLast((point) => pinsToRemove(point, holdOf).length > 0) ?? ofUnit.at(-1) ?? newest;
  });
}
