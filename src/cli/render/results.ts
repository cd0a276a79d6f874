// The tables that end a backup, a restore and an undo.
import type { LibraryResult } from "../../backup/libraries/results.ts";
import { formatBytes, formatDuration } from "../../quantities.ts";
import type { UnitResult } from "../../units/result.ts";
import { print, printLines } from "./output.ts";
import { type Cell, printTable } from "./table.ts";

function verdictOf({ success, warnings, consistency }: Pick<UnitResult, "success" | "warnings" | "consistency">): Cell {
  if (!success) return { text: "failed", colour: "red" };
  const remarks = [consistency === "cold" ? [] : consistency ?? [], warnings.length > 0 ? "see warnings" : []].flat();
  return { text: ["ok", ...remarks].join(", "), colour: remarks.length > 0 ? "yellow" : "green" };
}

export function downtimeOf({ downtime_seconds }: UnitResult): string {
  return downtime_seconds > 0 ? formatDuration(downtime_seconds * 1000) : "none";
}

function printLeftOut(results: UnitResult[], heading: string): void {
  const lines = results.flatMap(({ unit, left_out }) =>
    left_out.map(({ what, reason }) => `  ${unit}: ${what} (${reason})`)
  );
  if (lines.length > 0) printLines(["", heading, ...lines]);
}

export function printBackupResults(results: UnitResult[], libraries: LibraryResult[]): void {
  print();
  printTable(
    ["Unit", "Size", "Newly stored", "Downtime", "Result"],
    results.map((result) => [
      result.unit,
      result.backup_id ? formatBytes(result.size_bytes) : "-",
      formatBytes(result.stored_bytes),
      downtimeOf(result),
      verdictOf(result),
    ]),
  );
  if (libraries.length > 0) {
    print();
    printTable(
      ["Library", "Units", "Size", "Newly stored", "Result"],
      libraries.map((library) => [
        library.name,
        library.units.join(", "),
        library.success ? formatBytes(library.size_bytes) : "-",
        formatBytes(library.stored_bytes),
        verdictOf({ ...library, consistency: null }),
      ]),
    );
  }
  printLeftOut(results, "Not protected:");
}

export function printRestoreResults(results: UnitResult[]): void {
  print();
  printTable(
    ["Unit", "Restore point", "Size", "Downtime", "Result"],
    results.map((result) => [
      result.unit,
      result.backup_id ?? "-",
      result.consistency ? formatBytes(result.size_bytes) : "-",
      downtimeOf(result),
      verdictOf(result),
    ]),
  );
  printLeftOut(results, "Not in the point, and so not restored:");
}

export function printUndoResults(results: UnitResult[]): void {
  print();
  printTable(
    ["Unit", "Downtime", "Result"],
    results.map((result) => [result.unit, downtimeOf(result), verdictOf(result)]),
  );
}
