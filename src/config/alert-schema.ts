import { z } from "zod";
import { flag, integer } from "./values.ts";

/** The top-level sections that say who hears of a run, and how. */
export const alertSections = {
  logging: z.object({
    level: z.string().default("INFO"),
    file: z.string().nullish(),
    max_size_mb: integer(1).default(100),
    backup_count: integer(0).default(5),
  }).prefault({}),
  notifications: z.object({
    enabled: flag.default(false),
    service: z.string().nullish(),
    url: z.string().nullish(),
    secret: z.string().nullish(),
    secret_file: z.string().nullish(),
    api_url: z.string().nullish().describe("A Telegram Bot API server of your own"),
    on_success: flag.default(true),
    on_failure: flag.default(true),
    verbose: flag.default(true),
    preflight_check: flag.default(true),
  }).prefault({}),
  monitoring: z.object({
    heartbeat_url: z.string().nullish().describe("A Healthchecks ping URL or an Uptime Kuma push URL"),
    metrics_file: z.string().nullish().describe("A .prom file for the node exporter's textfile collector"),
  }).prefault({}),
  alerting: z.object({
    missed_backup: z.object({
      enabled: flag.default(true),
      max_age_hours: integer(1).default(26),
      per_unit: z.record(z.string(), integer(1)).default({}),
    }).prefault({}),
    alarms: z.object({
      enabled: flag.default(true),
      skip_units: z.array(z.string()).default([]).describe("Units whose data may change in any way"),
    }).prefault({}),
  }).prefault({}),
};
