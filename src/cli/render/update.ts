// The plan of an update, and the table that ends it.
import { hasWork, type UpdatePlan } from "../../change/update/plan.ts";
import { isNew } from "../../change/update/record.ts";
import { plainText } from "../../host/plain-text.ts";
import { joinWords } from "../../host/shell-words.ts";
import type { UpdateRow } from "../../operations/change/update.ts";
import { count, formatLocalTime } from "../../quantities.ts";
import { DRY_RUN, paint, print, printLines, printSection } from "./output.ts";
import { downtimeOf } from "./results.ts";
import { type Cell, printTable } from "./table.ts";

const STATES: Record<UpdateRow["state"], Cell> = {
  current: { text: "nothing new", colour: "dim" },
  planned: "would be updated",
  updated: { text: "updated", colour: "green" },
  rejected: { text: "failed in the rehearsal", colour: "red" },
  rolled_back: { text: "failed, rolled back", colour: "red" },
  failed: { text: "failed", colour: "red" },
};

export function printUpdatePlan(plan: UpdatePlan): void {
  const { unit, images, drifted, commands, byCommand, rehearse, watchSeconds, check, keepDays, notes } = plan;
  if (!hasWork(plan)) return;
  const short = (id: string): string => id.replace("sha256:", "").slice(0, 12);
  const checked = check.check === undefined ? "" : ", then its check runs";
  print(paint("bold", plainText(unit.name)));
  printSection(
    "Images",
    images.filter(isNew).map(({ reference, from, to }) => `${reference}: ${short(from)} to ${short(to)}`),
  );
  printSection("Files", drifted.map((service) => `${service}: as its Compose files say now`));
  printSection("Command", byCommand ? commands.map(({ words }) => joinWords(words)) : []);
  printSection("Rehearsal", [rehearse ? "of the new images, on a copy of the data" : "none"]);
  printSection("Watch", [`for ${watchSeconds} s${checked}; a failure brings back images, files and data`]);
  printSection("Undo", [`for ${count(keepDays, "day")}: "kopi-docka update --undo --unit ${unit.name}"`]);
  printSection("Notes", notes);
  print();
}

export function printUpdates(rows: UpdateRow[], { dryRun }: { dryRun?: boolean }): void {
  if (rows.length === 0) return print("There is no unit to update.");
  print();
  printTable(
    ["Unit", "Point before", "Downtime", "Result"],
    rows.map((row) => [row.unit, row.backup_id ?? "-", downtimeOf(row), STATES[row.state]]),
  );
  printLines(
    rows.flatMap(({ unit, undo_until }) =>
      undo_until ? `${unit}: can be undone until ${formatLocalTime(new Date(undo_until))}` : []
    ),
  );
  if (dryRun) print(DRY_RUN);
}
