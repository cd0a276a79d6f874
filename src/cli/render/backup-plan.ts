import type { UnitPreview } from "../../backup/preview.ts";
import { plainText } from "../../host/plain-text.ts";
import { count, formatBytes } from "../../quantities.ts";
import { paint, print } from "./output.ts";
import { printSection } from "./section.ts";

export function printUnitPlan(unit: UnitPreview): void {
  print(
    `${paint("bold", plainText(unit.unit))} (${unit.kind}, ${
      count(unit.containers.length, "container")
    }, ${unit.consistency})`,
  );
  printSection("Saves", [
    ...unit.sources.flatMap(({ kind, name, size_bytes, files, capture, reason }) => [
      `${kind} ${name}${
        size_bytes === null
          ? ""
          : ` (${files === 0 ? "empty" : `${formatBytes(size_bytes)}, ${count(files ?? 0, "file")}`})`
      }`,
      `  ${capture}: ${reason}${
        capture === "direct" || capture === "stream" ? "; the window lasts until it is stored" : ""
      }`,
    ]),
    ...unit.project_files.map((path) => `file ${path}`),
    "the containers' settings, networks and image references",
  ]);
  printSection("Stops", [unit.stop.toReversed().join(", ") || "nothing"]);
  printSection("Pauses", unit.pause.length > 0 ? [unit.pause.join(", ")] : []);
  printSection("Settings", unit.settings.map(({ setting, value, origin }) => `${setting}: ${value} (${origin})`));
  printSection("Not protected", unit.left_out.map(({ what, reason }) => `${what}: ${reason}`));
  printSection("Notes", unit.notes);
  printSection("Would fail", unit.obstacles);
  print();
}
