// Times, states and kinds of runs, as the page words them.
import { DAY_MS, formatDuration, HOUR_MS } from "../../quantities.ts";
import type { UnitStatusView, UnitView } from "../api/schemas/overview.ts";
import type { RunSummary } from "../api/schemas/runs.ts";

export type Tone = "good" | "warn" | "bad" | "info" | "plain";

const RUN_KINDS = new Map([
  ["undo", "Undo"],
  ["update-undo", "Undo of the update"],
  ["repo-maintenance", "Maintenance"],
  ["replicate", "Replication"],
]);

const UNMEANT_GAP =
  /^(not in the last good point|saving the library failed|holds this program)|is a link that leads out/;

export const RUN_STATES: Record<RunSummary["state"], [label: string, Tone]> = {
  running: ["Running", "info"],
  succeeded: ["Succeeded", "good"],
  failed: ["Failed", "bad"],
  cancelled: ["Cancelled", "warn"],
  outdated: ["Not run", "plain"],
  killed: ["Killed", "bad"],
};

export const RUN_ORIGINS = { page: "This page", terminal: "Terminal", schedule: "Schedule", script: "Script" };

/** In the browser's time zone. */
export function dateText(time: string, withSeconds = false): string {
  const date = new Date(time);
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  const second = withSeconds ? "2-digit" : undefined;
  const clock = { hour: "2-digit", minute: "2-digit", second, hourCycle: "h23" } as const;
  return date.toLocaleString("en-GB", { weekday: "short", day: "numeric", month: "short", year, ...clock });
}

/** `5 min ago`, `in 3 h`. */
export function distanceText(time: string): string {
  const ahead = Date.parse(time) - Date.now();
  const span = Math.abs(ahead);
  if (span < 60_000) return ahead > 0 ? "in a moment" : "just now";
  const amount = span < HOUR_MS
    ? `${Math.floor(span / 60_000)} min`
    : span < 2 * DAY_MS
    ? `${Math.floor(span / HOUR_MS)} h`
    : `${Math.floor(span / DAY_MS)} days`;
  return ahead > 0 ? `in ${amount}` : `${amount} ago`;
}

export function secondsText(seconds: number | null | undefined): string {
  return seconds ? formatDuration(seconds * 1000) : "–";
}

export function capitalized(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** Any kind will do, also one of a later release. */
export function kindText({ kind, dry_run }: Pick<RunSummary, "kind" | "dry_run">): string {
  return (RUN_KINDS.get(kind) ?? capitalized(kind.replaceAll("-", " "))) + (dry_run ? " preview" : "");
}

export function unitsText(units: string[]): string {
  return units.length > 3 ? `${units.slice(0, 2).join(", ")} and ${units.length - 2} more` : units.join(", ");
}

export function failuresOf({ last_backup, last_verify, last_drill }: UnitStatusView): string[] {
  return Object.entries({ backup: last_backup, verify: last_verify, drill: last_drill }).flatMap(([kind, result]) =>
    result?.success === false ? `The last ${kind} failed: ${result.errors.join("; ")}` : []
  );
}

/** Data that should be in a point and is not. A socket, or what the settings skip, is left out on purpose. */
export function lacksData({ unprotected }: UnitStatusView): boolean {
  return unprotected.some(({ reason }) => UNMEANT_GAP.test(reason));
}

export function skipsData({ state, unprotected }: UnitStatusView): boolean {
  return state === "skipped" || unprotected.some(({ reason }) => reason.startsWith("skipped by "));
}

export function verdictOn(unit: UnitStatusView, hasAlarm: boolean, source: UnitView["source"]): [label: string, Tone] {
  if (hasAlarm) return ["Alarm", "bad"];
  if (unit.state === "overdue") return ["Overdue", "bad"];
  if (unit.state === "never") return ["Never saved", "bad"];
  if (unit.state === "unknown") return ["Unknown", "bad"];
  if (unit.state === "skipped") return ["Skipped", "plain"];
  if (unit.state === "gone") return ["Gone", "plain"];
  if (unit.state === "moved") return ["Moved", "plain"];
  if (failuresOf(unit).length > 0) return ["Failed", "bad"];
  if (source === "history") return ["Not checked", "warn"];
  if (lacksData(unit)) return ["Partly saved", "warn"];
  return unit.warnings.length > 0 ? ["Warning", "warn"] : ["Saved", "good"];
}
