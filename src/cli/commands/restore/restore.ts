import { type Command, Option } from "@commander-js/extra-typings";
import type { PointOptions, PointPicker } from "../../../operations/restore/find-points.ts";
import { PlanChanged, restoreFingerprint, undoFingerprint } from "../../../operations/restore/plan-fingerprint.ts";
import type { PointsListener, RestoredPoints } from "../../../operations/restore/restore-points.ts";
import { restore, type RestoreRequest } from "../../../operations/restore/restore.ts";
import { restoreToDirectory } from "../../../operations/restore/to-directory.ts";
import { undo, type UndoPlan, type UndoRequest } from "../../../operations/restore/undo.ts";
import { parsePathMap } from "../../../points/path-map.ts";
import { formatBytes } from "../../../quantities.ts";
import { checkCopyRequest } from "../../../restore/copy/beside.ts";
import type { FilesRequest } from "../../../restore/files-only/write-files.ts";
import type { Cli } from "../../cli.ts";
import { examples, ignoreDiskOption, listOption, mapCardOption, mapOption, unitOption } from "../../options.ts";
import { hasTerminal } from "../../prompts.ts";
import { DRY_RUN, print, printJson } from "../../render/output.ts";
import { printRestorePlan, restorePlanJson } from "../../render/restore-plan.ts";
import { printRestoreResults, printUndoResults } from "../../render/results.ts";
import { printTable } from "../../render/table.ts";
import { printUndoPlan, undoPlanJson } from "../../render/undo-plan.ts";
import { pointPicker } from "../../wizard/pick-points.ts";
import { dataPicker } from "../../wizard/pick-sources.ts";

export function restoreCommand(program: Command, cli: Cli): void {
  program.command("restore")
    .summary("Bring back units or single files, or undo that")
    .description("Bring units back: on an empty engine, or as a rollback on a running one")
    .addOption(unitOption("this unit (repeatable)", "pick from a list"))
    .addOption(new Option("--all", "every unit that the host has saved").conflicts("unit"))
    .option("--at <id|time>", "a restore point, or the newest one not after a time (default: the newest)")
    .option("--host <name>", "restore another host's points")
    .option("--replica <name>", "read from this replica")
    .option("--point-in-time <time>", "read a versioned S3, Azure or Google Cloud bucket as it was then")
    .option("-y, --yes", "do not ask")
    .option("--dry-run", "only show the plan; exit 1 if it has an obstacle")
    .addOption(
      new Option("--plan <fingerprint>", "change nothing unless the plan is the one that --dry-run --json gave")
        .conflicts("to"),
    )
    .option("--no-start", "leave the containers stopped")
    .addOption(
      new Option("--undo", "bring back what the last restore replaced").conflicts([
        "at",
        "host",
        "replica",
        "pointInTime",
        "inPlace",
        "map",
      ]),
    )
    .option("--in-place", "without room for both copies: delete the present data first, with no undo")
    .option("--fetch-all", "fetch unchanged files too, as after a disk has damaged some unseen")
    .option("--stop-others", "stop and start other units' containers that write the same data")
    .addOption(
      listOption("--source <name>", "only this volume or bind mount; the containers stay as they are", "all")
        .conflicts(["all", "undo", "to", "as"]),
    )
    .addOption(
      listOption("--skip-source <name>", "leave this volume, bind mount or directory in one as it is", "none")
        .conflicts(["undo", "to", "as"]),
    )
    .addOption(
      listOption("--service <name>", "only this service or container, and its data", "all")
        .conflicts(["all", "undo", "to", "as", "source", "inPlace"]),
    )
    .addOption(mapOption())
    .addOption(mapCardOption().conflicts(["undo", "to", "as"]))
    .addOption(ignoreDiskOption().conflicts(["undo", "to", "as"]))
    .addOption(
      new Option("--as <name>", "restore one unit as a copy beside the original: own names and data, no ports")
        .conflicts(["all", "undo", "inPlace"]),
    )
    .addOption(
      new Option("--to <directory>", "only write the files there, and touch no container")
        .conflicts(["undo", "inPlace", "stopOthers", "map", "as"]),
    )
    .addOption(
      listOption("--path <path>", "only this file or directory, in its place or with --to", "all")
        .conflicts(["undo", "as", "source", "skipSource", "service", "inPlace"]),
    )
    .option("--env-file <file>", "NAME=value lines for secrets that the point does not hold")
    .option("--wait", "wait for a run that holds the lock")
    .option("--json", "print JSON")
    .addHelpText(
      "after",
      examples(
        "restore",
        "restore --unit wordpress",
        "restore --unit wordpress --to /root/old --path wp-config.php",
        `restore --unit wordpress --at "2025-01-31 18:00" --dry-run`,
        "restore --unit wordpress --source db",
        "restore --all --host old-server --yes",
        "restore --unit wordpress --as wordpress-old",
        "restore --undo --unit wordpress",
      ),
    )
    .action(async (flags) => {
      cli.requireRoot();
      if (flags.as !== undefined) checkCopyRequest(flags.as, flags.unit);
      const request = { ...flags, units: flags.unit, map: parsePathMap(flags.map) };
      try {
        if (flags.undo) await undoAndPrint(cli, request);
        else if (flags.to === undefined) await restoreAndPrint(cli, request);
        else await writeAndPrint(cli, { ...request, directory: flags.to, paths: flags.path });
      } catch (error) {
        if (flags.json && error instanceof PlanChanged) printJson({ success: false, plan_changed: true, units: [] });
        throw error;
      }
    });
}

type Printing = { json?: boolean };

async function restoreAndPrint(cli: Cli, request: RestoreRequest & Printing): Promise<void> {
  const listener = { ...restoreListener(cli, request.json), pointPicker: pickerFor(cli, request.json) };
  printRestored(cli, await restore(cli, request, listener), request);
}

/** Also sets the exit code. */
export function printRestored(
  cli: Cli,
  restored: RestoredPoints,
  { json, dryRun }: Printing & { dryRun?: boolean },
): void {
  cli.exitBy(restored);
  const units = restored.units.map(({ result }) => result);
  if (!json) return dryRun ? print(DRY_RUN) : printRestoreResults(units);
  if (!dryRun) return printJson({ success: units.every(({ success }) => success), units });
  const errors = units.flatMap(({ errors }) => errors);
  printJson({ units: restored.plans.map(restorePlanJson), errors, fingerprint: restoreFingerprint(restored.plans) });
}

async function undoAndPrint(cli: Cli, request: UndoRequest & Printing): Promise<void> {
  const { json, dryRun } = request;
  const onPlan = ({ records, kept }: UndoPlan): void => records.forEach((record) => printUndoPlan(record, kept));
  const { success, records, units } = await undo(cli, request, json ? {} : { onPlan });
  cli.exitBy({ success });
  if (json) {
    printJson(
      dryRun ? { units: records.map(undoPlanJson), fingerprint: undoFingerprint(records) } : { success, units },
    );
  } else if (dryRun) print(DRY_RUN);
  else printUndoResults(units);
}

async function writeAndPrint(cli: Cli, request: PointOptions & FilesRequest & Printing): Promise<void> {
  const files = await restoreToDirectory(cli, request, pickerFor(cli, request.json));
  cli.exitBy(files);
  if (request.json) return printJson(files);
  const rows = files.units.flatMap(({ backup_id, written }) =>
    written.map(({ target, size_bytes }) => [backup_id, formatBytes(size_bytes), target])
  );
  if (rows.length > 0) printTable(["Restore point", "Size", request.dryRun ? "Would go to" : "Written to"], rows);
  else if (files.success) print("The point holds no files.");
}

function pickerFor(cli: Cli, json: boolean | undefined): PointPicker | undefined {
  return hasTerminal() && !json ? pointPicker(cli.signal) : undefined;
}

/** Shows the plans, and asks about their data on a terminal. With JSON it does neither. */
export function restoreListener(cli: Cli, json: boolean | undefined): PointsListener {
  if (json) return {};
  return {
    onPlan: (plans) => plans.forEach(printRestorePlan),
    picker: hasTerminal() ? dataPicker(cli.signal) : undefined,
  };
}
