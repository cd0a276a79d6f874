import { z } from "zod";
import { about } from "./about.ts";
import { flag, integer } from "./values.ts";

/** The top-level sections that say who hears of a run, and how. */
export const alertSections = {
  logging: z.object({
    level: about(z.string().default("INFO"), "`DEBUG`, `INFO`, `WARNING` or `ERROR`. `--log-level` wins"),
    file: about(z.string().nullish(), "Also log to this file"),
    max_size_mb: about(integer(1).default(100), "At this size it becomes `FILE.1`"),
    backup_count: about(integer(0).default(5), "How many such files are kept"),
  }).prefault({}),
  notifications: z.object({
    enabled: about(flag.default(false), "Send notifications"),
    service: about(z.string().nullish(), "[Which service](monitoring.md#notifications). If unset, the URL decides"),
    url: about(z.string().nullish(), "The address. `${NAME}` is taken from the environment"),
    secret: about(z.string().nullish(), "The token or password"),
    secret_file: about(z.string().nullish(), "A file with that secret. It wins over `secret`"),
    api_url: about(z.string().nullish(), "A Telegram Bot API server of your own"),
    on_success: about(flag.default(true), "Tell of good runs"),
    on_failure: about(flag.default(true), "Tell of failed runs"),
    verbose: about(flag.default(true), "Add the details of errors"),
    preflight_check: about(flag.default(true), "Has no effect: the storage is always tested before a stop"),
  }).prefault({}),
  monitoring: z.object({
    heartbeat_url: about(z.string().nullish(), "A Healthchecks ping URL or an Uptime Kuma push URL"),
    metrics_file: about(z.string().nullish(), "A `.prom` file for the node exporter's textfile collector"),
  }).prefault({}),
  alerting: z.object({
    missed_backup: z.object({
      enabled: about(
        flag.default(true),
        "Count a unit as [overdue](monitoring.md#when-a-unit-is-overdue) when its last good backup is too old",
      ),
      max_age_hours: about(integer(1).default(26), "How old that is"),
      per_unit: about(z.record(z.string(), integer(1)).default({}), 'Other limits, as `"unit": hours`'),
    }).prefault({}),
    alarms: z.object({
      enabled: about(flag.default(true), "Raise new [alarms](monitoring.md#alarms)"),
      skip_units: about(z.array(z.string()).default([]), "Units whose data raises none"),
    }).prefault({}),
  }).prefault({}),
};
