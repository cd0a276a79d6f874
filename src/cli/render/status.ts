import { formatBytes, formatDuration, formatLocalTime } from "../../quantities.ts";
import type { BundleStatus } from "../../recovery/bundle-record.ts";
import type { UnitState, UnitStatus } from "../../service/status.ts";
import type { StatusReport } from "../status-report.ts";
import { printLines } from "./output.ts";
import { type Cell, printTable } from "./table.ts";

const STATES: Record<UnitState, Cell> = {
  ok: { text: "ok", colour: "green" },
  overdue: { text: "OVERDUE", colour: "red" },
  never: { text: "NEVER SAVED", colour: "red" },
  unknown: { text: "unknown", colour: "yellow" },
  skipped: { text: "skipped", colour: "dim" },
  gone: { text: "gone", colour: "dim" },
};

export function printStatus(
  { host, source, units, next_run, last_run, replaced, recovery_bundle }: StatusReport,
): void {
  const firstColumn = units.some((unit) => unit.host !== host) ? 0 : 1;
  const headings = ["HOST", "UNIT", "STATE", "LAST GOOD POINT", "AGE", "DOWNTIME", "SIZE", "VERIFIED", "DRILLED"];
  if (units.length === 0) printLines(["No units found."]);
  else printTable(headings.slice(firstColumn), units.map((unit) => rowOf(unit).slice(firstColumn)));
  printLines([
    "",
    ...source === "history" ? ["The repository could not be asked: this is what the local history remembers."] : [],
    ...last_run?.errors.map((error) => `The last backup run failed: ${error}`) ?? [],
    ...units.flatMap(remarksOn),
    ...replaced.map(({ unit, size_bytes, kept_until }) =>
      `${unit}: ${formatBytes(size_bytes)} that a restore replaced is kept until ${
        formatLocalTime(new Date(kept_until))
      }`
    ),
    bundleLine(recovery_bundle),
    next_run
      ? `Next run: ${formatLocalTime(new Date(next_run))} (${Temporal.Now.timeZoneId()})`
      : `Next run: none by systemd's timer or the daemon. "kopi-docka write-units" sets one up.`,
  ]);
}

function bundleLine(bundle: BundleStatus | null): string {
  const write = `"kopi-docka disaster-recovery" writes one.`;
  if (!bundle) return `Recovery bundle: none. ${write}`;
  const age = `${formatAge(bundle.created_at)} old`;
  return bundle.problems.length === 0
    ? `Recovery bundle: up to date, ${age}`
    : `Recovery bundle: OUT OF DATE, ${age}: ${bundle.problems.join("; ")}. ${write}`;
}

function rowOf({ host, unit, state, last_good, last_verify, last_drill }: UnitStatus): Cell[] {
  const downtime = last_good?.downtime_seconds ?? undefined;
  return [
    host,
    unit,
    STATES[state],
    last_good?.backup_id ?? "-",
    last_good ? formatAge(last_good.time) : "-",
    downtime === undefined ? "-" : formatDuration(downtime * 1000),
    last_good ? formatBytes(last_good.size_bytes) : "-",
    ...[last_verify, last_drill].map((result): Cell =>
      !result ? "-" : result.success ? `${formatAge(result.time)} ago` : { text: "FAILED", colour: "red" }
    ),
  ];
}

function remarksOn({ unit, last_backup, last_verify, last_drill, unprotected }: UnitStatus): string[] {
  const failures = Object.entries({ backup: last_backup, verify: last_verify, drill: last_drill })
    .flatMap(([operation, result]) =>
      result?.success === false ? [`${unit}: the last ${operation} failed: ${result.errors.join("; ")}`] : []
    );
  return [...failures, ...unprotected.map(({ what, reason }) => `${unit}: not protected: ${what} (${reason})`)];
}

function formatAge(time: string): string {
  const seconds = Math.max(0, Math.round((Date.now() - Date.parse(time)) / 1000));
  return seconds < 10 ? `${seconds} s` : formatDuration(seconds * 1000);
}
