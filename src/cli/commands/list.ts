import type { Command } from "@commander-js/extra-typings";
import { previewBackup, type UnitPreview } from "../../backup/preview.ts";
import { listPoints, type RestorePoint } from "../../points/catalog.ts";
import { FORMAT } from "../../points/manifest.ts";
import { formatBytes, formatDuration, formatLocalTime } from "../../quantities.ts";
import type { Invocation } from "../invocation.ts";
import { examples, unitOption } from "../options.ts";
import { print, printJson } from "../render/output.ts";
import { printTable } from "../render/table.ts";

export function listCommand(program: Command, cli: Invocation): void {
  program.command("list")
    .description("List this host's units, or the repository's restore points")
    .option("--units", "the stacks and lone containers (the default)")
    .option("--snapshots", "the restore points")
    .addOption(unitOption())
    .option("--host <name>", "only this host's restore points")
    .option("--replica <name>", "the restore points of this replica")
    .option("--json", "print JSON")
    .addHelpText("after", examples("list --units", "list --snapshots --unit wordpress"))
    .action(async ({ unit, host, replica, json, ...options }) => {
      const preview = options.units ?? !options.snapshots
        ? await previewBackup(await cli.withEngine(), unit, false)
        : undefined;
      const all = options.snapshots && await listPoints((await cli.withRepository(replica)).repository, cli.signal);
      const points = all?.filter((point) =>
        (unit.length === 0 || unit.includes(point.unit)) && point.host === (host ?? point.host)
      );
      if (json) return printJson({ ...preview, restore_points: points?.map(pointJson) });
      if (preview) printUnits(preview.units, preview.skipped);
      if (preview && points) print();
      if (points) printPoints(points);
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

function pointJson(point: RestorePoint): object {
  const { host, unit, format, pinned } = point;
  return {
    ...{ host, unit, backup_id: point.backupId, time: point.time.toISOString(), format, size_bytes: point.sizeBytes },
    ...{
      downtime_seconds: point.downtimeSeconds ?? null,
      consistency: point.consistency ?? null,
      pinned,
      problems: problemsOf(point),
    },
  };
}

function printPoints(points: RestorePoint[]): void {
  if (points.length === 0) return print(`There are no restore points. "kopi-docka backup" makes the first.`);
  printTable(
    ["Host", "Unit", "Restore point", "Local time", "Size", "Downtime", "Notes"],
    points.map((point) => {
      const notes = [
        ...problemsOf(point),
        point.pinned ? "pinned" : [],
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
  );
}
