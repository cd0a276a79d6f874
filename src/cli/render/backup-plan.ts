import type { UnitPreview } from "../../backup/plan/preview.ts";
import type { Proposal, Remedy } from "../../backup/plan/proposals.ts";
import { plainText } from "../../host/plain-text.ts";
import { count, formatBytes } from "../../quantities.ts";
import { paint, print, printSection } from "./output.ts";

const EFFECTS: Record<Remedy, string> = {
  libraries: "saves it live, after all units; not for a database",
  manages: "leaves other units' data to them",
  skip_sources: "leaves it out",
};

export function printUnitPlan(unit: UnitPreview): void {
  const kind = unit.kind === "stack" ? `stack, ${count(unit.containers.length, "container")}` : unit.kind;
  print(`${paint("bold", plainText(unit.unit))} (${kind}, ${unit.consistency})`);
  printSection("Saves", [
    ...unit.sources.flatMap(sourceLines),
    ...unit.project_files.map((path) => `file ${path}`),
    ...unit.other_files.length > 0 ? [`${count(unit.other_files.length, "other file")} in the stack's directory`] : [],
    "the containers' settings, networks and image references",
  ]);
  printSection("Stops", [unit.stop.toReversed().join(", ") || "nothing"]);
  printSection("Pauses", unit.pause.length > 0 ? [unit.pause.join(", ")] : []);
  printSection(
    "Down with",
    unit.window_with.length > 0 ? [`${unit.window_with.join(", ")}, for the data that they share`] : [],
  );
  printSection("Settings", unit.settings.map(({ setting, value, origin }) => `${setting}: ${value} (${origin})`));
  printSection("Not protected", unit.left_out.map(({ what, reason }) => `${what}: ${reason}`));
  printSection("Notes", unit.notes);
  printSection("Warnings", unit.warnings);
  printSection("Would fail", unit.obstacles);
  print();
}

export function printProposal({ place, reason, settings, mounts }: Proposal): void {
  print(`${paint("bold", plainText(place))} ${plainText(reason)}`);
  printSection(
    "Could be",
    settings.flatMap((setting) => [
      `${setting}, which ${EFFECTS[setting]}:`,
      ...mounts.map(({ unit, name }) => `  units.${unit}.${setting}: ${JSON.stringify([name])}`),
    ]),
  );
  printSection("Otherwise", ["it is saved as it is"]);
  print();
}

function sourceLines(source: UnitPreview["sources"][number]): string[] {
  const { kind, name, size_bytes, files, capture, reason, role, role_reason } = source;
  const amount = files === 0 && !source.partly_measured
    ? "empty"
    : `${source.partly_measured ? "at least " : ""}${formatBytes(size_bytes ?? 0)}, ${count(files ?? 0, "file")}`;
  const cost = role !== "library" && (capture === "direct" || capture === "stream")
    ? "; the window lasts until it is stored"
    : "";
  return [
    `${kind} ${name}${size_bytes === null ? "" : ` (${amount})`}`,
    ...role === "own" ? [] : [`  ${role}: ${role_reason}`],
    `  ${capture}: ${reason}${cost}`,
    ...source.kept_copies.map(({ path, size_bytes }) =>
      `  keeps a copy of ${path}, which was busy at the last stop: ${formatBytes(size_bytes)} in the state directory`
    ),
  ];
}
