// The plan of a move, and the table that ends it.
import { type MovePlan, sizeOfMove } from "../../change/move/plan.ts";
import { plainText } from "../../host/plain-text.ts";
import type { Moves } from "../../operations/change/move.ts";
import { movePath } from "../../points/path-map.ts";
import { formatBytes } from "../../quantities.ts";
import { DRY_RUN, paint, print, printSection } from "./output.ts";
import { downtimeOf } from "./results.ts";
import { printTable } from "./table.ts";

export function printMovePlans({ to, plans }: Pick<Moves, "to" | "plans">): void {
  for (const { unit, take, places, leave, staying, notes, obstacles } of plans) {
    print(paint("bold", plainText(`${unit.name} to ${to}`)));
    printSection(
      "Travels",
      take.map(({ kind, name, size_bytes }) => {
        const there = movePath(places.map, name);
        return `${kind} ${name} (${formatBytes(size_bytes)})${there === name ? "" : ` to ${there}`}`;
      }),
    );
    printSection("Stays behind", [...leave, ...staying.map(({ what, reason }) => `${what} (${reason})`)]);
    printSection("Here", ["its containers stay stopped, with their restart policy off, and its data stays"]);
    printSection("Notes", notes);
    printSection("Obstacles", obstacles.map(({ message, hint }) => `${message}. ${hint}`));
    print();
  }
}

export function printMoves({ units }: Moves, { dryRun }: { dryRun?: boolean }): void {
  if (dryRun) return print(DRY_RUN);
  print();
  printTable(
    ["Unit", "Runs on", "Rounds", "Downtime", "Result"],
    units.map((row) => [
      row.unit,
      row.runs_on ?? "not known",
      String(row.rounds),
      downtimeOf(row),
      row.success ? { text: "moved", colour: "green" } : { text: "failed", colour: "red" },
    ]),
  );
}

export function movesJson({ success, to, plans, units }: Moves, { dryRun }: { dryRun?: boolean }): object {
  return { success, to, units: dryRun ? plans.map(planJson) : units };
}

function planJson(plan: MovePlan): object {
  return {
    unit: plan.unit.name,
    size_bytes: sizeOfMove(plan),
    sources: plan.take.map(({ kind, name, size_bytes }) => ({ kind, name, size_bytes })),
    left_out: [...plan.leave.map((what) => ({ what, reason: "the other host has it" })), ...plan.staying],
    notes: plan.notes,
    obstacles: plan.obstacles.map(({ message }) => message),
  };
}
