// The routes that say how well each host and unit is protected.
import { z } from "zod";
import { messageOf } from "../../errors.ts";
import { maskSecrets } from "../../host/secrets.ts";
import { listUnits } from "../../operations/dry-run.ts";
import { NotStored } from "../../operations/reading/opened-points.ts";
import type { PastRun } from "../../operations/reading/run-records.ts";
import { describeAlarm, hasStandingAlarm, turnoverOf } from "../../points/alarm.ts";
import { lastCopiesIn, savedPartsOf } from "../../points/last-copies.ts";
import { LEGACY_FORMAT } from "../../points/legacy/points.ts";
import { libraryNotesOf } from "../../points/libraries.ts";
import { FORMAT } from "../../points/manifest.ts";
import { isFuture } from "../../points/order.ts";
import { UPDATE_PIN } from "../../points/pins.ts";
import type { RestorePoint } from "../../points/restore-point.ts";
import type { UnitResult } from "../../units/result.ts";
import { defineRoute, type Route } from "./route.ts";
import { queryFlag, unitQuery } from "./schemas/common.ts";
import {
  overviewSchema,
  type PointView,
  type RecentBackup,
  replicasSchema,
  statusSchema,
  unitDetailSchema,
} from "./schemas/overview.ts";

const RECENT_BACKUPS = 14;

export const OVERVIEW_ROUTES: Route[] = [
  defineRoute({
    method: "GET",
    path: "/status",
    access: "read",
    summary: "What status --json prints",
    input: z.strictObject({ all_hosts: queryFlag }),
    output: statusSchema,
  }, ({ all_hosts }, { reader, invocation }) => reader.status(invocation, all_hosts === "true")),

  defineRoute({
    method: "GET",
    path: "/overview",
    access: "read",
    summary: "The status of all hosts, with each unit's recent backups",
    output: overviewSchema,
  }, async (_, { reader, invocation }) => {
    const status = await reader.status(invocation, true);
    const points = status.source === "repository" ? await reader.points(invocation) : [];
    const byUnit = Map.groupBy(points, ({ host, unit }) => `${host}/${unit}`);
    const results = backupResults(await reader.runs.history(await invocation.context()));
    const units = status.units.map((each) => {
      const own = byUnit.get(`${each.host}/${each.unit}`) ?? [];
      const tried = each.host === status.host && results.get(each.unit) || [];
      return { ...each, points: own.length, recent: recentBackups(own, tried) };
    });
    return { ...status, units };
  }),

  defineRoute({
    method: "GET",
    path: "/replicas",
    access: "read",
    summary: "Whether each replica has this host's newest points",
    output: replicasSchema,
  }, async (_, { reader, invocation }) => ({
    replicas: await Promise.all(
      (await invocation.context()).config.replicas.map(({ name }) =>
        reader.replicaLag(invocation, name).then(
          ({ behind, newest }) => ({ name, behind, newest: newest?.toISOString() ?? null, error: null }),
          (error: unknown) => ({ name, behind: [], newest: null, error: maskSecrets(messageOf(error)) }),
        )
      ),
    ),
  })),

  defineRoute({
    method: "GET",
    path: "/unit",
    access: "read",
    summary: "One unit, with its restore points and sources",
    input: unitQuery,
    output: unitDetailSchema,
  }, async ({ host: named, unit }, { reader, invocation }) => {
    const report = await reader.status(invocation, true);
    const host = named ?? report.host;
    const isThis = (each: { host: string; unit: string | null }): boolean => each.host === host && each.unit === unit;
    const [status, local, problems] = [report.units.find(isThis), host === report.host, [...report.problems]];
    if (!status) {
      throw new NotStored(`There is no unit "${unit}" on ${host}`, problems[0] ?? "The overview lists them.");
    }
    const points = report.source === "repository" ? (await reader.points(invocation)).filter(isThis) : [];
    const isHere = local && !["gone", "moved", "skipped"].includes(status.state);
    const [preview] = !isHere
      ? []
      : await listUnits(invocation, [unit]).then(({ units }) => units, (error: unknown) => {
        problems.push(maskSecrets(messageOf(error)));
        return [];
      });
    const undo = local ? await reader.undoable(unit) : undefined;
    const own = report.own_schedules.find((each) => each.unit === unit);
    return {
      status,
      local,
      source: report.source,
      problems: [...new Set(problems)],
      alarms: report.alarms.filter(isThis),
      next_run: isHere ? (own ?? report).next_run : null,
      points: points.map(pointView),
      containers: preview?.containers ?? [],
      sources: preview?.sources.map(({ kind, name, role, role_reason }) => ({ kind, name, role, role_reason })) ?? [],
      undo: undo ? { time: undo.time, backup_id: undo.backup_id } : null,
    };
  }),
];

function backupResults(history: PastRun[]): Map<string, UnitResult[]> {
  const results = history.filter(({ operation }) => operation === "backup").flatMap(({ units }) => units);
  return Map.groupBy(results, ({ unit }) => unit);
}

/** The history knows the failures and the pruned points; the repository, what is older than the history. */
function recentBackups(points: RestorePoint[], results: UnitResult[]): RecentBackup[] {
  const backups = new Map<string, RecentBackup>();
  for (const { backup_id, started_at: time, success, warnings } of results.slice(-RECENT_BACKUPS)) {
    backups.set(backup_id ?? time, { time, outcome: !success ? "failed" : warnings.length > 0 ? "warning" : "ok" });
  }
  for (const point of points.slice(-RECENT_BACKUPS)) {
    const outcome = hasStandingAlarm(point) ? "alarm" : point.problems.length > 0 ? "failed" : undefined;
    if (outcome || !backups.has(point.backupId)) {
      backups.set(point.backupId, { time: point.time.toISOString(), outcome: outcome ?? "ok" });
    }
  }
  return [...backups.values()].sort((one, other) => one.time < other.time ? -1 : 1).slice(-RECENT_BACKUPS);
}

function pointView(point: RestorePoint): PointView {
  const { format, problems, consistency } = point;
  return {
    backup_id: point.backupId,
    time: point.time.toISOString(),
    size_bytes: point.sizeBytes,
    stored_bytes: turnoverOf(point)?.storedBytes ?? null,
    downtime_seconds: point.downtimeSeconds ?? null,
    consistency: consistency ?? null,
    pinned: point.pinned,
    alarm: hasStandingAlarm(point) ? describeAlarm(point.recipe.tags) : null,
    problems: format > FORMAT ? [`format ${format} needs a newer kopi-docka`, ...problems] : problems,
    notes: [
      ...format === LEGACY_FORMAT ? ["by the Python tool"] : [],
      ...libraryNotesOf(point),
      ...isFuture(point.time) ? ["dated in the future"] : [],
      ...point.recipe.pins.includes(UPDATE_PIN) ? ["kept for as long as its update can be undone"] : [],
      ...lastCopiesIn([point]).map(({ name }) => `last copy of ${name}`),
    ],
    sources: savedPartsOf(point).map(({ name }) => name),
  };
}
