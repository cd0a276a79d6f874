import { z } from "zod";
import { about } from "./about.ts";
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
  latest: about(integer(0).default(10), "How many of each unit's newest restore points are kept"),
  hourly: about(integer(0).default(0), "For how many hours the newest point of the hour is kept"),
  daily: about(integer(0).default(7), "The same for days"),
  weekly: about(integer(0).default(4), "The same for weeks"),
  monthly: about(integer(0).default(12), "The same for months"),
  annual: about(integer(0).optional(), "The same for years; 3 if unset"),
  yearly: about(integer(0).optional(), "Another name for `annual`"),
});

const replicaSchema = z.object({
  name: about(z.string().regex(/^[A-Za-z0-9][\w.-]*$/), "Letters, digits, `.`, `_` and `-`"),
  kopia_params: about(z.string().min(1), "Its storage"),
  retention: about(retentionSchema.optional(), "Its own retention, with the keys of `retention`"),
});

export const configSchema = z.object({
  version: about(
    z.unknown().optional(),
    "From 1 to 7, the file counts as the Python tool's, and settings that now take effect are pointed out once",
  ),
  kopia: z.object({
    kopia_params: about(z.string().trim().min(1), "[The storage](storage.md#backends)"),
    password: about(z.string().nullish(), "The repository's password"),
    password_file: about(z.string().nullish(), "A file with that password. It wins over `password`"),
    profile: about(
      z.string().default("kopi-docka"),
      "The `profile` label of the metrics, and the Python tool's Kopia profile, whose credentials are taken over",
    ),
    compression: about(keyword(COMPRESSORS).default("zstd"), "Kopia's compressor"),
    encryption: about(
      z.string().default("AES256-GCM-HMAC-SHA256"),
      "For a new repository. The other is `CHACHA20-POLY1305-HMAC-SHA256`",
    ),
    cache_directory: about(
      z.string().nullish(),
      "Where remote repositories have their caches; in the state directory if unset. Local ones have none",
    ),
    cache_size_mb: about(
      integer(0).default(500),
      "The size of the data cache. The metadata cache has a fifth of that, but at least 50. 0 turns both off",
    ),
    rclone_startup_timeout: about(
      z.union([z.string(), integer(1).transform((seconds) => `${seconds}s`)]).default("120s"),
      "How long rclone may take to start",
    ),
    stall_timeout: about(
      integer(1).default(60),
      "How long Kopia, tar or a call on a network or FUSE mount may make no progress",
    ),
    upload_limit_kb: about(integer(0).default(0), "Kilobytes a second for each Kopia process. 0 is no limit"),
  }),
  backup: z.object({
    base_path: about(
      z.string().nullish(),
      "Each backup also writes [the Python tool's history files](monitoring.md#history) below it",
    ),
    backup_scope: about(
      keyword(BACKUP_SCOPES).default("standard"),
      "`full` also saves [Docker's own config](backup.md#what-is-saved). `minimal` is the same as `standard`",
    ),
    capture: captureSettings.capture.default("auto"),
    format: captureSettings.format.default("directory"),
    secrets: captureSettings.secrets.default("include"),
    images: captureSettings.images.default("local"),
    exclude_patterns: captureSettings.exclude_patterns.default([]),
    stop_timeout: captureSettings.stop_timeout.default(30),
    start_timeout: captureSettings.start_timeout.default(60),
    hooks: captureSettings.hooks.prefault({}),
    parallel_workers: about(
      z.union([keyword(["auto"]), integer(1, 32)]).default("auto"),
      "How many sources of a unit are saved at once. `auto` is one for each core and GB of memory, at most 8. With 1, units do not overlap either",
    ),
    task_timeout: about(integer(0).default(0), "How long each step of saving one source may take. 0 is no limit"),
    update_recovery_bundle: about(flag.default(false), "Write a recovery bundle after each backup"),
    recovery_bundle_path: about(z.string().default("/backup/recovery"), "Where bundles go"),
    recovery_bundle_retention: about(integer(1).default(3), "How many bundles are kept"),
    docker_volume_backup_labels: about(
      flag.default(false),
      "Run [docker-volume-backup's labels](../guides/migrating.md#from-docker-volume-backup) as hooks",
    ),
    database_backup: about(z.unknown().optional(), "Has no effect"),
  }).prefault({}),
  restore: z.object({
    keep_days: about(integer(0).default(7), "How long replaced data stays for `restore --undo`"),
  }).prefault({}),
  update: z.object({
    watch_seconds: about(integer(0).default(30), "How long [an updated unit](../guides/update.md) must stay well"),
    keep_days: about(integer(0).default(14), "How long its point and old images are held for `update --undo`"),
    timeout: about(integer(1).default(1800), "How long Compose, or your command, may take to apply an update"),
  }).prefault({}),
  docker: z.object({
    socket: about(
      z.string().default("/var/run/docker.sock"),
      "The engine's socket, unless [`DOCKER_HOST`](commands.md#for-all-commands) names one",
    ),
    compose_timeout: about(z.unknown().optional(), "Has no effect"),
    prune_stopped_containers: about(z.unknown().optional(), "Has no effect"),
  }).prefault({}),
  retention: retentionSchema.prefault({}),
  replicas: z.array(replicaSchema).default([]),
  units: z.record(z.string(), unitSchema).default({}),
  credentials: about(
    z.record(z.string(), z.unknown()).default({}),
    "What `kopia_params` leaves out of an SSH or Tailscale storage: `peer_hostname`, `peer_fqdn`, `peer_ip`, `host`, `ssh_user`, `port`, `ssh_key`, `known_hosts`",
  ),
  ...alertSections,
});

/** A checked config with its defaults filled in, and the absolute path of the file that it came from. */
export type Config = z.output<typeof configSchema> & { path: string; bindFilter?: BindFilter };
