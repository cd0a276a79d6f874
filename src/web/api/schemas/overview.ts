// The answers about hosts and units.
import { z } from "zod";
import { instant, leftOutSchema, pointConsistency } from "./common.ts";

const lastResult = z.object({ time: instant, success: z.boolean(), errors: z.array(z.string()) }).nullable();

const alarm = z.object({
  kind: z.enum(["data", "disk"]),
  host: z.string(),
  unit: z.string().nullable(),
  backup_id: z.string().nullable(),
  message: z.string(),
  hint: z.string(),
});

const unitStatus = z.object({
  host: z.string(),
  unit: z.string(),
  state: z.enum(["ok", "overdue", "never", "skipped", "gone", "moved", "unknown"]),
  last_good: z.object({
    backup_id: z.string(),
    time: instant,
    age_seconds: z.number(),
    downtime_seconds: z.number().nullable(),
    size_bytes: z.number(),
    consistency: pointConsistency,
  }).nullable(),
  max_age_hours: z.number().nullable(),
  schedule: z.string().nullable(),
  last_backup: lastResult,
  last_verify: lastResult,
  last_drill: lastResult,
  unprotected: z.array(leftOutSchema),
  warnings: z.array(z.string()),
});

export const statusSchema = z.object({
  ok: z.boolean(),
  host: z.string(),
  source: z.enum(["repository", "history"]),
  next_run: instant.nullable(),
  own_schedules: z.array(z.object({ unit: z.string(), schedule: z.string(), next_run: instant.nullable() })),
  last_run: lastResult,
  recovery_bundle: z.object({ file: z.string(), created_at: instant, problems: z.array(z.string()) }).nullable(),
  problems: z.array(z.string()),
  alarms: z.array(alarm),
  units: z.array(unitStatus),
  replaced: z.array(
    z.object({ unit: z.string(), size_bytes: z.number(), kept_until: instant, in_no_point: z.array(z.string()) }),
  ),
});

const recentBackup = z.object({ time: instant, outcome: z.enum(["ok", "warning", "failed", "alarm"]) });

export const overviewSchema = statusSchema.extend({
  units: z.array(unitStatus.extend({
    points: z.number(),
    recent: z.array(recentBackup).describe("Its last backups, oldest first. Of another host, only those with a point"),
  })),
});

export const replicasSchema = z.object({
  replicas: z.array(z.object({
    name: z.string(),
    behind: z.array(z.string()).describe("This host's units whose newest good point it lacks"),
    newest: instant.nullable(),
    error: z.string().nullable().describe("Why it could not be asked"),
  })),
});

const point = z.object({
  backup_id: z.string(),
  time: instant,
  size_bytes: z.number(),
  stored_bytes: z.number().nullable().describe("New to the repository; null for the points of earlier releases"),
  downtime_seconds: z.number().nullable(),
  consistency: pointConsistency,
  pinned: z.boolean(),
  alarm: z.string().nullable().describe("What is unusual, while its alarm stands"),
  problems: z.array(z.string()),
  notes: z.array(z.string()),
  sources: z.array(z.string()),
});

export const unitDetailSchema = z.object({
  status: unitStatus,
  local: z.boolean().describe("Only this host's units can be acted on"),
  source: statusSchema.shape.source.describe("history: the storage is down, so the points are not known"),
  problems: z.array(z.string()).describe("What could not be asked"),
  alarms: z.array(alarm),
  next_run: instant.nullable(),
  points: z.array(point).describe("In the order made"),
  containers: z.array(z.object({ name: z.string(), state: z.string(), image: z.string() })),
  sources: z.array(z.object({
    kind: z.enum(["volume", "bind"]),
    name: z.string(),
    role: z.string(),
    role_reason: z.string(),
  })).describe("As they are on this host now"),
  undo: z.object({ time: instant, backup_id: z.string() }).nullable().describe("The restore that can be undone"),
});

export type AlarmView = z.output<typeof alarm>;
export type UnitStatusView = z.output<typeof unitStatus>;
export type RecentBackup = z.output<typeof recentBackup>;
export type OverviewView = z.output<typeof overviewSchema>;
export type ReplicasView = z.output<typeof replicasSchema>;
export type PointView = z.output<typeof point>;
export type UnitView = z.output<typeof unitDetailSchema>;
