// The history's record of one run.
import { z } from "zod";
import { maskSecrets } from "../../host/secrets.ts";
import { randomId } from "../../host/state.ts";
import { unitResultSchema } from "../../units/result.ts";

export const OPERATIONS = ["backup", "verify", "drill", "prune", "replicate", "update", "move"] as const;
export type Operation = typeof OPERATIONS[number];

/** One run of one command. */
export const runSchema = z.object({
  /** Sorts by time, and is a safe file name. */
  run_id: z.string().regex(/^[\w-]+$/),
  operation: z.enum(OPERATIONS),
  host: z.string(),
  started_at: z.iso.datetime(),
  duration_seconds: z.number(),
  success: z.boolean(),
  /** What went wrong outside any one unit. */
  errors: z.array(z.string()),
  /** Likewise outside any one unit. */
  warnings: z.array(z.string()).optional(),
  /** Only for `backup --due`: the units whose own time had come. */
  due: z.array(z.string()).optional(),
  units: z.array(unitResultSchema),
});

export type Run = z.output<typeof runSchema>;

export function newRunId(start = new Date()): string {
  return `${start.toISOString().replace(/[:.]/g, "-")}-${randomId()}`;
}

export function beginRun(operation: Operation): Run {
  const started_at = new Date().toISOString();
  return {
    run_id: newRunId(new Date(started_at)),
    operation,
    host: Deno.hostname(),
    started_at,
    duration_seconds: 0,
    success: false,
    errors: [],
    units: [],
  };
}

/** Sets the duration and success, and takes the secrets out of all text. */
export function endRun(run: Run): Run {
  const mask = (texts: string[]): string[] => texts.map(maskSecrets);
  return {
    ...run,
    duration_seconds: (Date.now() - Date.parse(run.started_at)) / 1000,
    success: run.errors.length === 0 && run.units.every((unit) => unit.success),
    errors: mask(run.errors),
    warnings: mask(run.warnings ?? []),
    units: run.units.map((unit) => ({ ...unit, errors: mask(unit.errors), warnings: mask(unit.warnings) })),
  };
}

/** The name under which a unit's result is recorded. A replica must not vouch for the primary, nor the reverse. */
export function historyName(unit: string, replica: string | undefined): string {
  return replica === undefined ? unit : `${unit}@${replica}`;
}

/** Whether a recorded name stands for this unit, in the primary or in a replica. */
export function isRecordOf(name: string, unit: string): boolean {
  return name === unit || name.startsWith(`${unit}@`);
}
