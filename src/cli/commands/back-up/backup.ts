import { type Command, Option } from "@commander-js/extra-typings";
import { BACKUP_SCOPES } from "../../../config/schema.ts";
import { backUp, type BackupReport } from "../../../operations/backup.ts";
import type { Cli } from "../../cli.ts";
import { examples, unitOption } from "../../options.ts";
import { print, printJson, printLines } from "../../render/output.ts";
import { printBackupResults } from "../../render/results.ts";
import { showBackupPlan } from "./dry-run.ts";

export function backupCommand(program: Command, cli: Cli): void {
  program.command("backup")
    .description("Back up every stack and container, one down at a time")
    .addOption(unitOption())
    .addOption(
      new Option("--scheduled", "leave out units whose own schedule is not due").conflicts(["unit", "dryRun", "due"]),
    )
    .addOption(new Option("--due", "only units whose own schedule is due").conflicts(["unit", "dryRun"]))
    .option("--dry-run", "only show the plan")
    .addOption(
      new Option("--scope <scope>", "full adds Docker's own config (default: backup.backup_scope)").choices(
        BACKUP_SCOPES,
      ),
    )
    .option("--update-recovery", "write a recovery bundle afterwards (default: backup.update_recovery_bundle)")
    .option("--no-update-recovery", "write none")
    .option("--wait", "wait for a run that holds the lock")
    .option("--json", "print JSON")
    .addHelpText("after", examples("backup", "backup --unit wordpress --unit gitea", "backup --dry-run"))
    .action(async (flags) => {
      if (flags.dryRun) return await showBackupPlan(cli, flags);
      const onResult = flags.json ? printJson : (report: BackupReport) => printReport(report, cli.signal, flags);
      cli.exitBy(await backUp(cli, { ...flags, units: flags.unit }, { onResult }));
    });
}

function printReport({ units, libraries, not_due }: BackupReport, signal: AbortSignal, flags: { due?: true }): void {
  if (units.length > 0 || signal.aborted) printBackupResults(units, libraries);
  else print(flags.due || not_due.length > 0 ? "No unit is due." : "There is nothing to back up.");
  if (!flags.due && not_due.length > 0) printLines([`Left to their own schedules: ${not_due.join(", ")}`]);
}
