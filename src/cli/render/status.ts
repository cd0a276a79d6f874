import type { BundleStatus } from "../../bundle/bundle-record.ts";
import type { UnitState, UnitStatus } from "../../monitoring/status.ts";
import type { StatusReport } from "../../operations/status.ts";
import { formatAge, formatBytes, formatDuration, formatLocalTime, sum } from "../../quantities.ts";
import { printLines } from "./output.ts";
import { type Cell, printTable } from "./table.ts";

const STATES: Record<UnitState, Cell> = {
  ok: { text: "ok", colour: "green" },
  overdue: { text: "OVERDUE", colour: "red" },
  never: { text: "NEVER SAVED", colour: "red" },
  unknown: { text: "unknown", colour: "yellow" },
  skipped: { text: "skipped", colour: "dim" },
  moved: { text: "moved", colour: "dim" },
  gone: { text: "gone", colour: "dim" },
};

export function printStatus(
  { host, source, alarms, units, next_run, own_schedules, last_run, replaced, recovery_bundle }: StatusReport,
): void {
  const firstColumn = units.some((unit) => unit.host !== host) ? 0 : 1;
  const headings = ["Host", "Unit", "State", "Last good point", "Age", "Downtime", "Size", "Verified", "Drilled"];
  const spare = ["Last good point", "Size", "Downtime"];
  if (units.length === 0) printLines(["No units found."]);
  else printTable(headings.slice(firstColumn), units.map((unit) => rowOf(unit, alarms).slice(firstColumn)), spare);
  printLines([
    "",
    ...alarms.map((alarm) => `ALARM${alarm.host === host ? "" : ` on ${alarm.host}`}: ${alarm.message}. ${alarm.hint}`),
    ...source === "history" ? ["The repository could not be asked: this is what the local history remembers."] : [],
    ...last_run?.errors.map((error) => `The last backup run failed: ${error}`) ?? [],
    ...units.flatMap(remarksOn),
    ...replacedLines(replaced),
    bundleLine(recovery_bundle),
    ...own_schedules.map(scheduleLine),
    next_run
      ? `Next run: ${formatLocalTime(new Date(next_run))} (${Temporal.Now.timeZoneId()})`
      : `Next run: no timer and no daemon. "kopi-docka write-units" sets one up.`,
  ]);
}

function scheduleLine({ unit, schedule, next_run }: StatusReport["own_schedules"][number]): string {
  const own = `${unit}: own schedule "${schedule}"`;
  if (!next_run) return `${own}, which no timer or daemon follows. See docs/reference/scheduling.md.`;
  return `${own}, ${Date.parse(next_run) > Date.now() ? "next at" : "due since"} ${
    formatLocalTime(new Date(next_run))
  }`;
}

/** One line for each unit, however often it was restored. */
function replacedLines(replaced: StatusReport["replaced"]): string[] {
  const unsaved = replaced.flatMap(({ unit, in_no_point }) =>
    in_no_point.map((path) =>
      `${unit}: files that a restore replaced are in no restore point, and stay in ${path} until you remove it`
    )
  );
  const undoable = replaced.filter(({ in_no_point }) => in_no_point.length === 0);
  return [...Map.groupBy(undoable, ({ unit }) => unit)].map(([unit, own]) => {
    const size = formatBytes(sum(own.map(({ size_bytes }) => size_bytes)));
    const until = formatLocalTime(new Date(Math.max(...own.map(({ kept_until }) => Date.parse(kept_until)))));
    return `${unit}: ${size} that a restore replaced is kept until ${until}`;
  }).concat(unsaved);
}

function bundleLine(bundle: BundleStatus | null): string {
  const write = `"kopi-docka disaster-recovery" writes one.`;
  if (!bundle) return `Recovery bundle: none. ${write}`;
  const age = `${ageOf(bundle.created_at)} old`;
  return bundle.problems.length === 0
    ? `Recovery bundle: up to date, ${age}`
    : `Recovery bundle: OUT OF DATE, ${age}: ${bundle.problems.join("; ")}. ${write}`;
}

function rowOf(
  { host, unit, state, last_good, last_verify, last_drill }: UnitStatus,
  alarms: StatusReport["alarms"],
): Cell[] {
  const hasAlarm = state === "ok" && alarms.some((alarm) => alarm.host === host && alarm.unit === unit);
  const downtime = last_good?.downtime_seconds ?? undefined;
  return [
    host,
    unit,
    hasAlarm ? { text: "ALARM", colour: "red" } : STATES[state],
    last_good?.backup_id ?? "-",
    last_good ? ageOf(last_good.time) : "-",
    downtime === undefined ? "-" : formatDuration(downtime * 1000),
    last_good ? formatBytes(last_good.size_bytes) : "-",
    outcomeCell(last_verify),
    outcomeCell(last_drill),
  ];
}

function outcomeCell(result: UnitStatus["last_verify" | "last_drill"]): Cell {
  if (!result) return "-";
  return result.success ? `${ageOf(result.time)} ago` : { text: "FAILED", colour: "red" };
}

function remarksOn({ unit, warnings, last_backup, last_verify, last_drill, unprotected }: UnitStatus): string[] {
  const failures = Object.entries({ backup: last_backup, verify: last_verify, drill: last_drill })
    .flatMap(([operation, result]) =>
      result?.success === false ? [`${unit}: the last ${operation} failed: ${result.errors.join("; ")}`] : []
    );
  return [
    ...warnings.map((warning) => `${unit}: ${warning}`),
    ...failures,
    ...unprotected.map(({ what, reason }) => `${unit}: not protected: ${what} (${reason})`),
  ];
}

function ageOf(time: string): string {
  return formatAge(Date.now() - Date.parse(time));
}
