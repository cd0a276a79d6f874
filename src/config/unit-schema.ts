// The settings that one unit can have, in the config or in labels.
import { z } from "zod";
import { scheduleText } from "./timetable.ts";
import { flag, integer, keyword, textList } from "./values.ts";

const CAPTURES = ["auto", "snapshot", "staged", "direct", "stream"] as const;

const command = z.union([z.string().min(1), z.array(z.string()).min(1)]);

const hookCommand = z.object({
  command: command.describe("A shell command, or a program and its arguments"),
  mode: keyword(["essential", "optional", "async"]).default("essential"),
  timeout: integer(1).default(300).describe("Seconds"),
  container: z.string().optional().describe("Service or container to run in; the host if absent"),
  user: z.string().optional(),
});
const hook = z.union([z.string(), hookCommand]);
const hookList = z.union([hook, z.array(hook)]).nullish();

export const hooksSchema = z.object({
  pre_backup: hookList,
  post_backup: hookList,
  pre_restore: hookList,
  post_restore: hookList,
  on_failure: hookList,
  before_source: hookList,
  after_source: hookList,
});

/** What `backup` sets for all units and `units.<name>` overrides. */
export const captureSettings = {
  capture: keyword(CAPTURES),
  format: keyword(["directory", "tar"]),
  secrets: keyword(["include", "omit"]),
  images: keyword(["local", "all", "none"]),
  exclude_patterns: textList,
  keep_copies: flag.describe(
    "Keep a copy of each large file that was busy at the last stop, so that the next backup only patches it",
  ),
  stop_timeout: integer(0),
  start_timeout: integer(0),
  hooks: hooksSchema,
};

export const drillSchema = z.object({
  check: command.optional().describe("Must succeed in the sandbox: a shell command, or a program and its arguments"),
  check_in: z.string().optional().describe("The service or container that runs the check"),
  check_timeout: integer(1).default(300).describe("Seconds"),
  watch_seconds: integer(0).default(5).describe("How long a container without a health check must stay up"),
  skip: textList.default([]).describe("Services or containers that a drill does not start"),
});

export const updateSchema = z.object({
  schedule: scheduleText.optional().describe(`When it is updated, like "Sun 04:00"; only on request if absent`),
  rehearse: flag.default(true),
  allow_unsaved: flag.default(false).describe("Update it although it writes a source that skip_sources names"),
  watch_seconds: integer(0).optional().describe("In place of update.watch_seconds"),
  check: z.union([z.literal(false), command]).optional().describe("In place of drill.check, in the updated unit"),
  skip: textList.default([]).describe("Services or containers whose images are not updated"),
});

export const RETENTION_RULES = ["latest", "hourly", "daily", "weekly", "monthly", "annual"] as const;
export type RetentionRules = Partial<Record<typeof RETENTION_RULES[number], number>>;

const unitRetentionSchema = z.object({
  latest: integer(0),
  hourly: integer(0),
  daily: integer(0),
  weekly: integer(0),
  monthly: integer(0),
  annual: integer(0),
  yearly: integer(0),
}).partial();

const rulePairsSchema = z.array(z.tuple([keyword([...RETENTION_RULES, "yearly"]), integer(0)]));

/** From `hourly=24,daily=7`. Undefined unless all of it is understood. Of two numbers for one rule, the higher counts. */
export function parseRules(text: string): RetentionRules | undefined {
  const pairs = rulePairsSchema.safeParse(text.split(",").map((pair) => pair.split("="))).data;
  return pairs && Object.fromEntries(
    pairs.sort(([, one], [, other]) => one - other).map(([rule, kept]) => [rule === "yearly" ? "annual" : rule, kept]),
  );
}

export function formatRules(rules: RetentionRules): string {
  return Object.entries(rules).map(([rule, kept]) => `${rule}=${kept}`).sort().join(",");
}

export const unitSchema = z.object({
  ...captureSettings,
  skip: flag,
  live: flag,
  skip_sources: textList,
  include_sources: textList,
  libraries: textList,
  manages: textList,
  dump: z.record(z.string(), command).describe("By service: postgres, mysql, redis, mongodb, or a command"),
  drill: drillSchema,
  update: updateSchema,
  schedule: scheduleText.describe(`When it is saved, like "hourly" or "Sun 03:00"; with the host if absent`),
  retention: unitRetentionSchema.describe("Rules that are left out are those of the top-level retention"),
}).partial();

export type Hook = z.output<typeof hook>;
export type Hooks = z.output<typeof hooksSchema>;
export type HookEvent = keyof Hooks;
export type UnitConfig = z.output<typeof unitSchema>;
