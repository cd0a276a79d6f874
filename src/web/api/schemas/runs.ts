// The answers about runs, and the plans that dry runs give.
import { z } from "zod";
import { instant, leftOutSchema } from "./common.ts";

const texts = z.array(z.string());
const tally = z.object({ files: z.number(), bytes: z.number(), names: texts });

export const restorePlanSchema = z.object({
  fingerprint: z.string().describe("STEPS.LOSSES. With only STEPS, a restore accepts what the unit has written since"),
  errors: texts,
  units: z.array(z.object({
    unit: z.string(),
    backup_id: z.string(),
    notes: texts,
    obstacles: texts,
    obstacle_hints: texts,
    keep_days: z.number(),
    sources: z.array(z.object({
      kind: z.string(),
      name: z.string(),
      size_bytes: z.number(),
      replaces_data: z.boolean(),
      role: z.string(),
      other_users: texts,
      losses: z.object({ removed: tally, changed: tally, brought_back: tally }).nullable(),
      difference_bytes: z.number().nullable(),
    })),
    stays: z.array(leftOutSchema),
    files: z.array(z.object({ path: z.string(), replaces_data: z.boolean() })),
    other_files: texts,
    new_volumes: texts,
    new_networks: texts,
    images: z.array(z.object({ references: texts, action: z.string() })),
    containers: z.array(z.object({ name: z.string(), action: z.string(), start: z.boolean() })),
  })),
});

export const undoPlanSchema = z.object({
  fingerprint: z.string(),
  units: z.array(
    z.object({
      unit: z.string(),
      time: instant,
      backup_id: z.string(),
      sources: texts,
      may_need_repository: z.boolean(),
    }),
  ),
});

export const runResultSchema = z.object({
  unit: z.string(),
  success: z.boolean(),
  backup_id: z.string().nullable(),
  downtime_seconds: z.number(),
  size_bytes: z.number(),
  stored_bytes: z.number(),
  errors: texts,
  warnings: texts,
});

export const updateOutcomeSchema = z.object({
  unit: z.string(),
  state: z.string().describe("As update --json has it"),
  images: z.array(z.object({ reference: z.string(), from: z.string(), to: z.string() })),
  notes: texts.describe("What the plan says, such as what going back would take with it"),
});

const runSummary = z.object({
  id: z.string(),
  kind: z.string().describe(
    "The command, such as backup, verify, drill, update, restore or pin; or undo or update-undo",
  ),
  origin: z.enum(["page", "terminal", "schedule", "script"]).nullable().describe("Null if only the history has it"),
  dry_run: z.boolean(),
  state: z.enum(["running", "succeeded", "failed", "cancelled", "killed", "outdated"])
    .describe("outdated: nothing was done, because the plan is no longer the one that was shown"),
  started_at: instant,
  duration_seconds: z.number().nullable(),
  units: texts,
  progress: z.array(
    z.object({ unit: z.string().nullable(), task: z.string(), done_bytes: z.number(), total_bytes: z.number() }),
  ),
});

export const runListSchema = z.object({ total: z.number(), runs: z.array(runSummary).describe("Newest first") });

export const runDetailSchema = runSummary.extend({
  errors: texts.describe("Outside any one unit, as are the warnings"),
  warnings: texts,
  results: z.array(runResultSchema),
  log: z.array(z.object({
    time: instant,
    level: z.enum(["info", "warning", "error"]),
    unit: z.string().nullable(),
    text: z.string(),
    hint: z.string().nullable(),
  })),
  output: z.unknown().describe("For a run that the API started: what the command has printed with --json, or null"),
  restore_plan: restorePlanSchema.nullable(),
  undo_plan: undoPlanSchema.nullable(),
  updates: z.array(updateOutcomeSchema),
  undoable: texts.describe(
    "The units whose data it has replaced, however it ended, while an undo would bring that back",
  ),
});

export const startedSchema = z.object({ id: z.string().describe("Of the run, for /runs/{id}") });

export type RestorePlanView = z.output<typeof restorePlanSchema>;
export type UndoPlanView = z.output<typeof undoPlanSchema>;
export type RunSummary = z.output<typeof runSummary>;
export type RunListView = z.output<typeof runListSchema>;
export type RunView = z.output<typeof runDetailSchema>;
