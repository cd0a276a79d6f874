// Words a run, or missed backups, as a notification for any service.
import { plainText } from "../../host/plain-text.ts";
import { maskSecrets } from "../../host/secrets.ts";
import { count, formatBytes, formatDuration, formatLocalTime } from "../../quantities.ts";
import type { UnitResult } from "../../units/result.ts";
import type { Run } from "../history/run.ts";
import type { MissedBackup } from "../missed-backups.ts";

const LONGEST_LINE = 500;
/** Begins each of a run's warnings that is an alarm. */
export const ALARM_LABEL = "ALARM: ";

export interface Message {
  kind: "success" | "warning" | "failure" | "info";
  /** Our own words and the host's name. */
  title: string;
  /** Holds names from containers. Trouble comes first, so that a cut loses the least. */
  body: string;
  /** For receivers that are programs. */
  run?: Run;
}

/** Without `verbose`, the message says what failed but not why. */
export function describeRun(full: Run, options: { verbose: boolean; missed?: MissedBackup[] }): Message {
  const run = options.verbose ? full : withoutDetails(full);
  const { missed = [] } = options;
  const { warnings = [] } = run;
  const failed = run.units.filter((unit) => !unit.success);
  const alarms = warnings.filter((warning) => warning.startsWith(ALARM_LABEL));
  const lines = [
    ...alarms,
    ...run.errors,
    ...failed.map(({ unit, errors }) => `${unit}: FAILED${errors.length > 0 ? `: ${errors.join("; ")}` : ""}`),
    ...missed.map(overdueLine),
    ...warnings.filter((warning) => !alarms.includes(warning)).map((warning) => `warning: ${warning}`),
    ...run.units.flatMap(({ unit, warnings }) => warnings.map((warning) => `${unit}: warning: ${warning}`)),
    ...run.units.filter((unit) => unit.success).map((unit) => describeSuccess(run, unit)),
    `Began ${formatLocalTime(new Date(run.started_at))}, took ${formatDuration(run.duration_seconds * 1000)}.`,
  ];
  const share = failed.length > 0 ? ` for ${failed.length} of ${count(run.units.length, "unit")}` : "";
  const overdue = missed.length > 0 ? `, ${count(missed.length, "unit")} overdue` : "";
  return {
    kind: !run.success ? "failure" : missed.length + warnings.length > 0 ? "warning" : "success",
    title: `kopi-docka on ${plainText(run.host)}: ${run.operation} ${
      run.success ? "succeeded" : "FAILED"
    }${share}${overdue}${alarms.length > 0 ? ", ALARM" : ""}`,
    body: lines.map((line) => shorten(plainText(maskSecrets(line)), LONGEST_LINE)).join("\n"),
    run,
  };
}

export function describeMissed(missed: MissedBackup[]): Message {
  const title = `kopi-docka on ${plainText(Deno.hostname())}: ${count(missed.length, "unit")} overdue`;
  return { kind: "warning", title, body: missed.map(overdueLine).map(plainText).join("\n") };
}

/** Cuts text to a limit, in UTF-16 units unless `sizeOf` counts otherwise, and never within a character. */
export function shorten(text: string, limit: number, sizeOf = (text: string): number => text.length): string {
  if (sizeOf(text) <= limit) return text;
  let room = limit - sizeOf("…");
  let kept = "";
  for (const character of text) {
    room -= sizeOf(character);
    if (room < 0) break;
    kept += character;
  }
  return `${kept}…`;
}

function overdueLine({ unit, last_success }: MissedBackup): string {
  return `${unit}: OVERDUE, last good backup ${formatLocalTime(new Date(last_success))}`;
}

function describeSuccess({ operation }: Run, result: UnitResult): string {
  const facts = operation !== "backup" ? [] : [
    formatBytes(result.size_bytes),
    `${formatBytes(result.stored_bytes)} new`,
    `down ${formatDuration(result.downtime_seconds * 1000)}`,
    ...result.left_out.length > 0 ? [`${result.left_out.length} left out`] : [],
  ];
  return `${result.unit}: ${["ok", ...facts].join(", ")}`;
}

function withoutDetails(run: Run): Run {
  return {
    ...run,
    errors: run.errors.length > 0 ? [`The run failed; see "kopi-docka history --failed".`] : [],
    units: run.units.map((unit) => ({ ...unit, errors: [], warnings: [], left_out: [] })),
  };
}
