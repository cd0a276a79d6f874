import { join } from "node:path";
import { type Command, Option } from "@commander-js/extra-typings";
import { Timetable } from "../../../config/timetable.ts";
import { unitsDueForUpdate } from "../../../operations/change/update.ts";
import { dueUnits } from "../../../operations/due.ts";
import { serveAsDaemon, writeSchedule } from "../../../operations/schedule.ts";
import {
  BACKUP_TIMER,
  DAEMON_SERVICE,
  LOOK_TIMER,
  UNIT_DIRECTORY,
  WEB_SERVICE,
} from "../../../schedule/systemd/unit-files.ts";
import type { Cli } from "../../cli.ts";
import { examples, intervalOption } from "../../options.ts";
import { print, printJson, printLines } from "../../render/output.ts";

const SCHEDULE_VARIABLE = "KOPI_DOCKA_SCHEDULE";

export function writeUnitsCommand(program: Command, cli: Cli): void {
  program.command("write-units")
    .description("Write the systemd units for scheduled backups")
    .option("--output-dir <directory>", "where to write them", UNIT_DIRECTORY)
    .option("--on-calendar <time>", "when to back up (default: as before, else 02:00)")
    .option("--verify-on-calendar <time>", "also write a timer for verify")
    .option("--drill-on-calendar <time>", "also write a timer for drill")
    .addOption(intervalOption("have the daemon's unit back up this often, in place of the timer"))
    .addOption(scheduleOption("have the daemon's unit back up at these times, in place of the timer"))
    .option("--web", "also write a service for the web page")
    .addHelpText("after", examples("write-units", `write-units --on-calendar 03:30 --verify-on-calendar "Sun 05:00"`))
    .action(async (options) => {
      const names = await writeSchedule(cli, options);
      const toEnable = names.filter((name) => name.endsWith(".timer") && name !== LOOK_TIMER || name === WEB_SERVICE)
        .map((name) => (options.intervalMinutes || options.schedule) && name === BACKUP_TIMER ? DAEMON_SERVICE : name);
      printLines(names.map((name) => `Wrote ${join(options.outputDir, name)}`));
      print(`\nTo start the schedule:\n  systemctl daemon-reload && systemctl enable --now ${toEnable.join(" ")}`);
    });
}

export function daemonCommand(program: Command, cli: Cli): void {
  program.command("daemon")
    .summary("Back up on time, without a timer")
    .description("Stay running, back up by a schedule or at an interval, and watch for missed backups")
    .addOption(scheduleOption(`back up at these local times, like "02:00" (env: ${SCHEDULE_VARIABLE})`))
    .addOption(intervalOption("back up every unit this often; with neither, the timer does the backups"))
    .option("--backup-cmd <command>", "a shell command to run in place of the backup")
    .addHelpText("after", examples("daemon --schedule 02:00,14:00", "daemon --interval-minutes 360"))
    .action(async ({ intervalMinutes, schedule: given, backupCmd }, command) => {
      cli.isService = true;
      const { logLevel }: { logLevel?: string; backupCmd?: string } = command.optsWithGlobals();
      const schedule = given ?? (intervalMinutes ? undefined : scheduleFromEnvironment());
      await serveAsDaemon(cli, { intervalMinutes, schedule, backupCommand: backupCmd, logLevel });
    });
}

export function dueCommand(program: Command, cli: Cli): void {
  program.command("due")
    .description("List the units whose own schedule is due, one a line")
    .option("--updates", "for an update, not a backup")
    .option("--json", "print JSON")
    .addHelpText("after", examples("due"))
    .action(async ({ json, updates }) => {
      const units = await (updates ? unitsDueForUpdate(cli) : dueUnits(cli));
      if (json) printJson({ units });
      else if (units.length > 0) printLines(units);
    });
}

function scheduleOption(description: string): Option<"--schedule <times>", undefined, undefined, Timetable> {
  return new Option("--schedule <times>", description).conflicts("intervalMinutes")
    .argParser((text: string) => new Timetable(text.trim()));
}

/** Compose passes a variable that is not set as an empty one. */
function scheduleFromEnvironment(): Timetable | undefined {
  const text = Deno.env.get(SCHEDULE_VARIABLE)?.trim();
  return text ? new Timetable(text, SCHEDULE_VARIABLE) : undefined;
}
