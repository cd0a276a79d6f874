// The settings that one unit can have, in the config or in labels.
import { z } from "zod";
import { about } from "./about.ts";
import { scheduleText } from "./timetable.ts";
import { flag, integer, keyword, textList } from "./values.ts";

const CAPTURES = ["auto", "snapshot", "staged", "direct", "stream"] as const;

const command = z.union([z.string().min(1), z.array(z.string()).min(1)]);

const hookCommand = z.object({
  command: command.describe("A command for `sh -c`, or a program and its arguments"),
  mode: about(
    keyword(["essential", "optional", "async"]).default("essential"),
    "A failure fails the unit if `essential`, and is else a warning. An `async` hook is waited for only at the end of the run",
  ),
  timeout: about(integer(1).default(300), "After this time, its process group is killed"),
  container: about(z.string().optional(), "The unit's service or container to run in; the host if unset"),
  user: about(z.string().optional(), "The user to run as; root, or the container's user, if unset"),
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
  capture: about(keyword(CAPTURES), "[How a source is frozen](backup.md#captures)"),
  format: about(keyword(["directory", "tar"]), "`tar` stores each source as one archive, which deduplicates badly"),
  secrets: about(keyword(["include", "omit"]), "Whether [secrets are saved](backup.md#secrets)"),
  images: about(keyword(["local", "all", "none"]), "[Which images are saved](backup.md#images)"),
  exclude_patterns: textList.describe("[Files to leave out](backup.md#excludes)"),
  stop_timeout: about(integer(0), "How long a container may take to stop. Its own grace period wins"),
  start_timeout: about(integer(0), "How long a container may take to become healthy"),
  hooks: hooksSchema.describe("[Commands to run](configuration.md#hooks) around a backup or restore"),
};

export const drillSchema = z.object({
  check: about(command.optional(), "A command that must succeed in [a drill](drill.md#your-own-check)"),
  check_in: about(z.string().optional(), "The service or container that runs it"),
  check_timeout: about(integer(1).default(300), "How long the check may take"),
  watch_seconds: about(integer(0).default(5), "How long a container without a health check must stay up"),
  skip: about(textList.default([]), "Services or containers that a drill does not start"),
});

export const updateSchema = z.object({
  schedule: about(
    scheduleText.optional(),
    "[When it is updated](../guides/update.md#on-a-schedule); only on request if unset",
  ),
  rehearse: about(flag.default(true), "Try new images on a copy first"),
  allow_unsaved: about(flag.default(false), "Update it although it writes a source in `skip_sources`"),
  watch_seconds: about(integer(0).optional(), "Replaces `update.watch_seconds`"),
  check: about(
    z.union([z.literal(false), command]).optional(),
    "A command that must succeed in the updated unit; `drill.check` if unset",
  ),
  skip: about(textList.default([]), "Services or containers whose images are not updated"),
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
  skip: flag.describe("Do not back it up, unless `--unit` names it"),
  live: flag.describe("Save it without stopping it, so not at one instant"),
  skip_sources: textList.describe("Volumes and bind mounts to [leave out](backup.md#what-is-left-out)"),
  include_sources: textList.describe("Bind mounts to save and restore although they belong to the host's system"),
  libraries: textList.describe("Large trees to [save without a stop](backup.md#libraries)"),
  manages: textList.describe("Mounts in which [other units' data is left to them](backup.md#managers)"),
  dump: about(
    z.record(z.string(), command),
    "For each service or container, a [dump preset or command](hooks.md#database-dumps)",
  ),
  drill: drillSchema,
  update: updateSchema,
  schedule: scheduleText.describe("[When it is saved](scheduling.md#writing-a-schedule); with the host if unset"),
  retention: unitRetentionSchema.describe(
    "[Its own retention](upkeep.md#a-retention-for-each-unit), with the keys of `retention`",
  ),
}).partial();

/** The keys that a label of the same name sets as the config does. Hooks, dumps, schedule and retention have own rules. */
export const LABEL_KEYS = unitSchema.keyof().options.filter((key) =>
  !["hooks", "dump", "drill", "update", "include_sources", "schedule", "retention"].includes(key)
);

export type Hook = z.output<typeof hook>;
export type Hooks = z.output<typeof hooksSchema>;
export type HookEvent = keyof Hooks;
export type UnitConfig = z.output<typeof unitSchema>;
