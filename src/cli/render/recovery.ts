// What `recover` prints at its end: the repository that it has connected to, or the units that it has restored.
import { inImage } from "../../host/image.ts";
import type { RecoveredUnit } from "../../operations/restore/recovery-ledger.ts";
import type { RestorePoint } from "../../points/restore-point.ts";
import { formatBytes, formatLocalTime } from "../../quantities.ts";
import { print, printLines } from "./output.ts";
import { type Cell, printTable } from "./table.ts";

export function printConnected(storage: string, points: RestorePoint[], replica: string | undefined): void {
  printLines([`Connected to ${storage}.`, ""]);
  if (points.length === 0) return print("It has no restore point of this host.");
  printTable(
    ["Unit", "Newest point", "Size"],
    points.map(({ unit, time, sizeBytes }) => [unit, formatLocalTime(time), formatBytes(sizeBytes)]),
  );
  const restore = `kopi-docka restore${replica ? ` --replica ${replica}` : ""}`;
  printLines(["", `Nothing is restored yet. Run this again with --restore-all, or pick with "${restore}".`]);
}

export function printRecovered(units: RecoveredUnit[], host: string): void {
  print();
  printTable(
    ["Unit", "Restore point", "Containers", "Result"],
    units.map((unit) => [unit.unit, unit.backup_id, statesOf(unit), verdictOf(unit)]),
  );
  const section = (heading: string, linesOf: (unit: RecoveredUnit) => string[]): void => {
    const lines = units.flatMap((unit) => linesOf(unit).map((line) => `  ${unit.unit}: ${line}`));
    if (lines.length > 0) printLines(["", heading, ...lines]);
  };
  section("Not in the backup:", ({ left_out }) => left_out.map(({ what, reason }) => `${what} (${reason})`));
  section("Worth a look:", ({ warnings }) => warnings);
  section("Needs a person:", ({ errors }) => errors);
  const scheduling = inImage
    ? `"docker compose up --detach" schedules them.`
    : `"kopi-docka write-units" schedules them.`;
  printLines([
    "",
    units.every(({ success }) => success)
      ? `Backups here continue those of ${host}. ${scheduling}`
      : "Mend that and run the same command again: what is back already stays as it is.",
  ]);
}

function statesOf({ containers }: RecoveredUnit): string {
  const groups = [...Map.groupBy(containers, ({ state }) => state)];
  return groups.map(([state, group]) => `${group.length} ${state}`).join(", ") || "none";
}

function verdictOf({ success, restored_now }: RecoveredUnit): Cell {
  if (!success) return { text: "needs a person", colour: "red" };
  return { text: restored_now ? "restored" : "restored earlier", colour: "green" };
}
