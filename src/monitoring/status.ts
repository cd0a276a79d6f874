// Judges how well each unit is protected, from its points, the history and the engine.
import type { Config } from "../config/schema.ts";
import type { Context } from "../context.ts";
import { type Absence, unitsElsewhere } from "../journal/moves.ts";
import { describeFuture } from "../points/choice-warnings.ts";
import { acceptLossHint, describeLastCopy, lastCopiesIn, savedPartsOf } from "../points/last-copies.ts";
import { libraryNotesOf } from "../points/libraries.ts";
import { Lineage } from "../points/lineage.ts";
import { isFuture } from "../points/order.ts";
import type { RestorePoint } from "../points/restore-point.ts";
import { HOUR_MS } from "../quantities.ts";
import { ownViewpoint } from "../storage/this-machine.ts";
import { DataMap } from "../units/data-map.ts";
import { readRetention, readSchedule } from "../units/own-labels.ts";
import type { Consistency } from "../units/result.ts";
import { settingsOf } from "../units/settings.ts";
import type { LeftOut } from "../units/sources.ts";
import { groupUnits, type Inventory, type Unit } from "../units/unit.ts";
import type { Operation } from "./history/run.ts";
import { type Latest, readLatest } from "./history/store.ts";
import { isOverdue, overdueAt } from "./missed-backups.ts";
import { type OwnSchedule, rememberedSchedules, schedulesFollowed } from "./own-schedules.ts";

/**
 * gone: saved before, and no longer on this host. moved: another host runs and saves it. unknown: nothing tells the age
 * of its last backup, or where it runs.
 */
export type UnitState = "ok" | "overdue" | "never" | "skipped" | "gone" | "moved" | "unknown";

export interface LastGoodPoint {
  backup_id: string;
  time: string;
  age_seconds: number;
  downtime_seconds: number | null;
  size_bytes: number;
  consistency: Consistency | null;
}

export interface LastResult {
  time: string;
  success: boolean;
  errors: string[];
}

export interface UnitStatus {
  host: string;
  unit: string;
  state: UnitState;
  last_good: LastGoodPoint | null;
  /** How old its last good point may get. With a schedule of its own, that depends on when the point was made. */
  max_age_hours: number | null;
  /** Null if it follows the host's. */
  schedule: string | null;
  last_backup: LastResult | null;
  last_verify: LastResult | null;
  last_drill: LastResult | null;
  unprotected: LeftOut[];
  /** Of libraries that are older or missing, what has vanished, points in the future, and schedule and retention labels. */
  warnings: string[];
}

/** What could be learned. The points are missing when the storage is down, the inventory when the engine is. */
export interface StatusFacts {
  host: string;
  points?: RestorePoint[];
  inventory?: Inventory;
  /** The units that the Swarm has services of, whether or not they have a container here. */
  deployed?: string[];
}

type UnitLatest = Latest["units"][number];

/** This host's units: those on its engine, and those that were saved before. */
export async function ownUnitStatuses(context: Context, facts: StatusFacts): Promise<UnitStatus[]> {
  const { config } = context;
  const { host, points, inventory } = facts;
  const moved = inventory && await unitsElsewhere(config, inventory);
  const [backups, verifies, drills] = await Promise.all([
    latestByUnit(context, "backup"),
    latestByUnit(context, "verify"),
    latestByUnit(context, "drill"),
  ]);
  const present = new Map(inventory && groupUnits(inventory).map((unit) => [unit.name, unit]));
  const map = inventory && new DataMap(inventory, config);
  const hostPoints = points?.filter((point) => point.host === host) ?? [];
  const lineage = new Lineage(hostPoints, await ownViewpoint());
  const saved = Map.groupBy(hostPoints.filter((point) => lineage.includes(point)), (point) => point.unit);
  const schedules = await currentSchedules(context, inventory);
  const names = new Set([...present.keys(), ...saved.keys(), ...backups.keys()]);
  return [...names].sort().map((name): UnitStatus => {
    const unit = present.get(name);
    const remembered = backups.get(name);
    const own = schedules.find(({ unit }) => unit === name);
    const ofUnit = saved.get(name) ?? [];
    const point = newestGood(ofUnit);
    const last_good = points ? lastGoodOf(point) : rememberedGood(remembered);
    const away = moved?.get(name);
    const skipped = Boolean(away) || settingsOf(unit ?? { name, containers: [] }, config).skip;
    const isIdle = Boolean(inventory && !unit && !skipped && facts.deployed?.includes(name));
    let state: UnitState = points ? stateWithoutAge(ofUnit) : "unknown";
    if (away) state = away.isCertain ? "moved" : "unknown";
    else if (skipped || isIdle) state = "skipped";
    else if (inventory && !unit) state = "gone";
    else if (last_good) state = byAge(config, name, last_good, own);
    const now = unit && map && !skipped ? unprotectedNow(map, unit, point) : [];
    const then = skipped || isIdle || state === "gone" ? [] : remembered?.last_success?.left_out ?? [];
    return {
      host,
      unit: name,
      state,
      last_good,
      max_age_hours: maximumAgeHours(config, name, last_good, own),
      schedule: own?.schedule ?? null,
      last_backup: lastResultOf(remembered),
      last_verify: lastResultOf(verifies.get(name)),
      last_drill: lastResultOf(drills.get(name)),
      unprotected: [...new Map([...now, ...then].map((item) => [item.what, item])).values()],
      warnings: [
        ...state === "gone" && (last_good || ofUnit.length > 0)
          ? [`no longer on this host. "kopi-docka restore --unit ${name}" brings it back.`]
          : [],
        ...isIdle
          ? ["its services have no task on this node, so its volumes are not backed up until they have one."]
          : [],
        ...away ? [describeAbsence(away)] : [],
        ...warningsOf(ofUnit),
        ...unit && inventory && !skipped ? labelWarnings(unit, config, inventory) : [],
      ],
    };
  });
}

/** Without an inventory, as they were at the last look. */
export async function currentSchedules(context: Context, inventory: Inventory | undefined): Promise<OwnSchedule[]> {
  const remembered = await rememberedSchedules(context);
  return inventory ? await schedulesFollowed(context, inventory, remembered) : remembered;
}

/** Of other hosts only the points are known, so every unit that they ever saved is judged by its age. */
export function otherHostStatuses(config: Config, { host, points = [] }: StatusFacts): UnitStatus[] {
  const others = points.filter((point) => point.host !== host);
  return [...Map.groupBy(others, (point) => JSON.stringify([point.host, point.unit])).values()].map((ofUnit) => {
    const { host, unit } = ofUnit[0] as RestorePoint;
    const last_good = lastGoodOf(newestGood(ofUnit));
    return {
      host,
      unit,
      state: last_good ? byAge(config, unit, last_good) : stateWithoutAge(ofUnit),
      last_good,
      max_age_hours: maximumAgeHours(config, unit, last_good),
      schedule: null,
      last_backup: null,
      last_verify: null,
      last_drill: null,
      unprotected: [],
      warnings: warningsOf(ofUnit),
    };
  }).sort((one, other) => one.host.localeCompare(other.host) || one.unit.localeCompare(other.unit));
}

export function needsAttention({ state }: UnitStatus): boolean {
  return state === "overdue" || state === "never" || state === "unknown";
}

async function latestByUnit(context: Context, operation: Operation): Promise<Map<string, UnitLatest>> {
  const latest = await readLatest(context, operation);
  return new Map(latest?.units.map((entry) => [entry.last.unit, entry]));
}

function newestGood(points: RestorePoint[]): RestorePoint | undefined {
  return points.findLast(({ problems, time }) => problems.length === 0 && !isFuture(time));
}

/** Any good points that it has are dated in the future. */
function stateWithoutAge(points: RestorePoint[]): UnitState {
  return points.some(({ problems }) => problems.length === 0) ? "unknown" : "never";
}

function warningsOf(points: RestorePoint[]): string[] {
  const future = points.filter(({ time }) => isFuture(time));
  const newest = newestGood(points);
  return [
    ...newest ? libraryNotesOf(newest).map((note) => `in the last good point, ${note}.`) : [],
    ...lastCopiesIn(points).map((saved) => `${describeLastCopy(saved)}. ${acceptLossHint(saved)}`),
    ...future.length > 0 ? [`not counted: ${describeFuture(future)}. A clock is wrong, or was.`] : [],
  ];
}

function describeAbsence({ host, isCertain }: Absence): string {
  return isCertain
    ? `it is on ${host}. The stopped containers and the data here are not backed up.`
    : `it is stopped here, and it is not known whether ${host} runs it. Run "kopi-docka resume".`;
}

function labelWarnings(unit: Unit, config: Config, { images }: Inventory): string[] {
  return [readSchedule(unit, config, images), readRetention(unit, images)].flatMap(({ problems }) => problems)
    .map((problem) => `${problem.replace(/^The/, "the")}.`);
}

function byAge(config: Config, unit: string, { time }: LastGoodPoint, own?: OwnSchedule): UnitState {
  return isOverdue(config, unit, new Date(time), own) ? "overdue" : "ok";
}

function maximumAgeHours(config: Config, unit: string, good: LastGoodPoint | null, own?: OwnSchedule): number | null {
  const saved = good ? Date.parse(good.time) : Date.now();
  const limit = overdueAt(config, unit, saved, own);
  return limit === undefined ? null : Math.round((limit - saved) / HOUR_MS * 100) / 100;
}

function lastGoodOf(point: RestorePoint | undefined): LastGoodPoint | null {
  if (!point) return null;
  return {
    backup_id: point.backupId,
    ...timeAndAge(point.time),
    downtime_seconds: point.downtimeSeconds ?? null,
    size_bytes: point.sizeBytes,
    consistency: point.consistency ?? null,
  };
}

function rememberedGood(entry: UnitLatest | undefined): LastGoodPoint | null {
  if (!entry?.last_success?.backup_id || isFuture(new Date(entry.last_success.started_at))) return null;
  const { backup_id, started_at, downtime_seconds, size_bytes, consistency } = entry.last_success;
  return { backup_id, ...timeAndAge(new Date(started_at)), downtime_seconds, size_bytes, consistency };
}

function timeAndAge(time: Date): { time: string; age_seconds: number } {
  return { time: time.toISOString(), age_seconds: Math.max(0, Math.floor((Date.now() - time.getTime()) / 1000)) };
}

function lastResultOf(entry: UnitLatest | undefined): LastResult | null {
  return entry ? { time: entry.last.started_at, success: entry.last.success, errors: entry.last.errors } : null;
}

function unprotectedNow(map: DataMap, unit: Unit, point?: RestorePoint): LeftOut[] {
  const { sources, leftOut } = map.coverageOf(unit);
  const saved = new Set(point && savedPartsOf(point).map(({ name }) => name));
  const unsaved = point ? sources.filter(({ name }) => !saved.has(name)) : [];
  return [...leftOut, ...unsaved.map(({ name }) => ({ what: name, reason: "not in the last good point" }))];
}
