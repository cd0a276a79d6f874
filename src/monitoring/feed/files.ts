// Where a run shows itself while it goes on, for the web page. That is in memory, so a window never waits for a disk.
import { z } from "zod";
import { RUN_DIRECTORY } from "../../host/image.ts";

export const FEED_DIRECTORY = `${RUN_DIRECTORY}/runs`;
/** The page gives each run that it starts an id in this variable. */
export const FEED_VARIABLE = "KOPI_DOCKA_RUN_ID";
export const FEED_ID = /^\d[\w-]{1,63}$/;

export const feedStateSchema = z.object({
  /** The command; `undo` for `restore --undo`, and `update-undo` for `update --undo`. */
  kind: z.string(),
  dry_run: z.boolean(),
  origin: z.enum(["page", "terminal", "schedule", "script"]),
  pid: z.number().int().min(2),
  started_at: z.string(),
  units: z.array(z.string()),
  /** The runs that it has recorded in the history. */
  history_ids: z.array(z.string()),
  progress: z.array(
    z.object({ unit: z.string().nullable(), task: z.string(), done_bytes: z.number(), total_bytes: z.number() }),
  ),
  end: z.object({ time: z.string(), exit_code: z.number() }).optional(),
});

export const feedLineSchema = z.object({
  time: z.string(),
  level: z.enum(["info", "warning", "error"]),
  unit: z.string().nullable(),
  text: z.string(),
  hint: z.string().nullable(),
});

export type FeedState = z.output<typeof feedStateSchema>;
export type FeedLine = z.output<typeof feedLineSchema>;

/** The run locks its `log` for as long as it lives. Only the page's runs have an `output`. */
export function feedPath(id: string, part: "state" | "log" | "output"): string {
  return `${FEED_DIRECTORY}/${id}.${part}`;
}
