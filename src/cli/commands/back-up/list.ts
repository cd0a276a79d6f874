import { type Command, Option } from "@commander-js/extra-typings";
import type { UnitPreview } from "../../../backup/plan/preview.ts";
import { type ListedPoint, listRestorePoints } from "../../../operations/browse.ts";
import { listUnits } from "../../../operations/dry-run.ts";
import { lastCopiesIn } from "../../../points/last-copies.ts";
import { LEGACY_FORMAT } from "../../../points/legacy/points.ts";
import { libraryNotesOf, libraryStatesOf } from "../../../points/libraries.ts";
import { machineOf } from "../../../points/lineage.ts";
import { FORMAT } from "../../../points/manifest.ts";
import { isFuture } from "../../../points/order.ts";
import type { RestorePoint } from "../../../points/restore-point.ts";
import { formatBytes, formatDuration, formatLocalTime } from "../../../quantities.ts";
import type { Cli } from "../../cli.ts";
import { examples, unitOption } from "../../options.ts";
import { print, printJson } from "../../render/output.ts";
import { printTable } from "../../render/table.ts";

export function listCommand(program: Command, cli: Cli): void {
  program.command("list")
    .summary("List this host's units, or the restore points")
    .description("List this host's units, or the repository's restore points")
    .option("--units", "the stacks and lone containers (the default)")
    .addOption(new Option("--no-units").hideHelp())
    .option("--snapshots", "the restore points")
    .addOption(unitOption())
    .option("--host <name>", "the restore points of that host")
    .option("--replica <name>", "the restore points of that replica")
    .option("--json", "print JSON")
    .addHelpText("after", examples("list --units", "list --snapshots --unit wordpress"))
    .action(async ({ unit, host, replica, json, ...options }) => {
      const wantsPoints = options.snapshots || host !== undefined || replica !== undefined;
      const preview = options.units ?? !wantsPoints ? await listUnits(cli, unit) : undefined;
      const points = wantsPoints ? await listRestorePoints(cli, { units: unit, host, replica }) : undefined;
      if (json) return printJson({ ...preview, restore_points: points?.map(pointJson) });
      if (preview) printUnits(preview.units, preview.skipped);
      if (preview && points) print();
      if (points) printPoints(points, unit.length > 0 || host !== undefined);
    });
}

function printUnits(units: UnitPreview[], skipped: string[]): void {
  if (units.length + skipped.length === 0) return print("There are no containers on this host.");
  printTable(["Unit", "Kind", "Running", "Volumes", "Binds"], [
    ...units.map(({ unit, kind, containers, sources }) => [
      unit,
      kind,
      `${containers.filter(({ state }) => state === "running").length} of ${containers.length}`,
      ...["volume", "bind"].map((wanted) => String(sources.filter((source) => source.kind === wanted).length)),
    ]),
    ...skipped.map((name) => [name, "skipped"]),
  ]);
}

function problemsOf({ format, problems }: RestorePoint): string[] {
  return format > FORMAT ? [`format ${format} needs a newer kopi-docka`, ...problems] : problems;
}

function pointJson(point: ListedPoint): object {
  const { host, unit, format, pinned } = point;
  return {
    host,
    unit,
    backup_id: point.backupId,
    time: point.time.toISOString(),
    format,
    size_bytes: point.sizeBytes,
    downtime_seconds: point.downtimeSeconds ?? null,
    consistency: point.consistency ?? null,
    pinned,
    problems: problemsOf(point),
    libraries: libraryStatesOf(point),
    machine: machineOf(point) ?? null,
    hostname: point.recipe.tags.hostname ?? null,
    other_machine: point.twinNote.length > 0,
  };
}

function printPoints(points: ListedPoint[], isFiltered: boolean): void {
  if (points.length === 0 && isFiltered) {
    return print(`No restore point matches. "kopi-docka list --snapshots" shows them all.`);
  }
  if (points.length === 0) return print(`There are no restore points. "kopi-docka backup" makes the first.`);
  printTable(
    ["Host", "Unit", "Restore point", "Local time", "Size", "Downtime", "Notes"],
    points.map((point) => {
      const notes = [
        ...problemsOf(point),
        point.format === LEGACY_FORMAT ? "Python tool" : [],
        libraryNotesOf(point),
        point.twinNote,
        isFuture(point.time) ? "dated in the future" : [],
        point.pinned ? "pinned" : [],
        lastCopiesIn([point]).map(({ name }) => `last copy of ${name}`),
        point.consistency === "cold" ? [] : point.consistency ?? [],
      ];
      const downtime = point.downtimeSeconds ? formatDuration(point.downtimeSeconds * 1000) : "-";
      return [
        point.host,
        point.unit,
        point.backupId,
        formatLocalTime(point.time),
        formatBytes(point.sizeBytes),
        downtime,
        notes.flat().join(", "),
      ];
    }),
    [...new Set(points.map(({ host }) => host)).size === 1 ? ["Host"] : [], "Downtime", "Size"],
  );
}
