import { z } from "zod";
import { alertSections } from "./alert-schema.ts";
import type { BindFilter } from "./bind-filter.ts";
import { captureSettings, unitSchema } from "./unit-schema.ts";
import { flag, integer, keyword } from "./values.ts";

// deno-fmt-ignore
const COMPRESSORS = [
  "none", "zstd", "zstd-fastest", "zstd-better-compression", "zstd-best-compression",
  "s2-default", "s2-better", "s2-parallel-4", "s2-parallel-8",
  "gzip", "gzip-best-speed", "gzip-best-compression", "pgzip", "pgzip-best-speed", "pgzip-best-compression",
  "deflate-default", "deflate-best-speed", "deflate-best-compression",
] as const;

export const BACKUP_SCOPES = ["minimal", "standard", "full"] as const;

export const retentionSchema = z.object({
  latest: integer(0).default(10),
  hourly: integer(0).default(0),
  daily: integer(0).default(7),
  weekly: integer(0).default(4),
  monthly: integer(0).default(12),
  annual: integer(0).optional(),
  yearly: integer(0).optional(),
});

const replicaSchema = z.object({
  name: z.string().regex(/^[A-Za-z0-9][\w.-]*$/),
  kopia_params: z.string().min(1),
  retention: retentionSchema.optional(),
});

export const configSchema = z.object({
  version: z.unknown().optional(),
  kopia: z.object({
    kopia_params: z.string().trim().min(1),
    password: z.string().nullish(),
    password_file: z.string().nullish(),
    profile: z.string().default("kopi-docka"),
    compression: keyword(COMPRESSORS).default("zstd"),
    encryption: z.string().default("AES256-GCM-HMAC-SHA256"),
    cache_directory: z.string().nullish(),
    cache_size_mb: integer(0).default(500),
    rclone_startup_timeout: z.union([z.string(), integer(1).transform((seconds) => `${seconds}s`)]).default("120s"),
    stall_timeout: integer(1).default(60),
    upload_limit_kb: integer(0).default(0),
  }),
  backup: z.object({
    base_path: z.string().nullish(),
    backup_scope: keyword(BACKUP_SCOPES).default("standard"),
    capture: captureSettings.capture.default("auto"),
    format: captureSettings.format.default("directory"),
    secrets: captureSettings.secrets.default("include"),
    images: captureSettings.images.default("local"),
    exclude_patterns: captureSettings.exclude_patterns.default([]),
    keep_copies: captureSettings.keep_copies.default(true),
    stop_timeout: captureSettings.stop_timeout.default(30),
    start_timeout: captureSettings.start_timeout.default(60),
    hooks: captureSettings.hooks.prefault({}),
    parallel_workers: z.union([keyword(["auto"]), integer(1, 32)]).default("auto"),
    task_timeout: integer(0).default(0),
    update_recovery_bundle: flag.default(false),
    recovery_bundle_path: z.string().default("/backup/recovery"),
    recovery_bundle_retention: integer(1).default(3),
    docker_volume_backup_labels: flag.default(false),
    database_backup: z.unknown().optional(),
  }).prefault({}),
  restore: z.object({ keep_days: integer(0).default(7) }).prefault({}),
  update: z.object({
    watch_seconds: integer(0).default(30),
    keep_days: integer(0).default(14),
    timeout: integer(1).default(1800),
  }).prefault({}),
  docker: z.object({
    socket: z.string().default("/var/run/docker.sock"),
    compose_timeout: z.unknown().optional(),
    prune_stopped_containers: z.unknown().optional(),
  }).prefault({}),
  retention: retentionSchema.prefault({}),
  replicas: z.array(replicaSchema).default([]),
  units: z.record(z.string(), unitSchema).default({}),
  credentials: z.record(z.string(), z.unknown()).default({}),
  ...alertSections,
});

/** A checked config with its defaults filled in, and the absolute path of the file that it came from. */
export type Config = z.output<typeof configSchema> & { path: string; bindFilter?: BindFilter };
