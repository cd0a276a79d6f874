import type { Command } from "@commander-js/extra-typings";
import { dryRun } from "../../../operations/dry-run.ts";
import type { Cli } from "../../cli.ts";
import { examples, unitOption } from "../../options.ts";
import { printProposal, printUnitPlan } from "../../render/backup-plan.ts";
import { print, printJson, printLines } from "../../render/output.ts";

export function dryRunCommand(program: Command, cli: Cli): void {
  program.command("dry-run")
    .summary("Show what a backup would save, stop and leave out")
    .description("Show what a backup would save, stop and leave out; exit 1 if a unit or library would fail")
    .addOption(unitOption())
    .option("--update-recovery", "as if a recovery bundle were written afterwards")
    .option("--quick", "stop measuring a source once it proves large")
    .option("--json", "print JSON")
    .addHelpText("after", examples("dry-run", "dry-run --unit wordpress"))
    .action((options) => showBackupPlan(cli, options));
}

export async function showBackupPlan(
  cli: Cli,
  { unit, json, updateRecovery, quick }: { unit: string[]; quick?: boolean; json?: boolean; updateRecovery?: boolean },
): Promise<void> {
  const preview = await dryRun(cli, { units: unit, quick, updateRecovery });
  cli.exitBy({ success: preview.units.every(({ obstacles }) => obstacles.length === 0) });
  if (json) return printJson(preview);
  const { backup } = (await cli.context()).config;
  const bundlePath = preview.recovery_bundle_path;
  preview.units.forEach(printUnitPlan);
  preview.proposals.forEach(printProposal);
  printLines(preview.skipped.map((name) => `${name} is set to skip, and is not protected.`));
  printLines(preview.unused_volumes.map((name) => `The volume ${name} has no container, and is not protected.`));
  if (bundlePath) {
    printLines([`A recovery bundle goes to ${bundlePath}, where the newest ${backup.recovery_bundle_retention} stay.`]);
  }
  print(
    preview.units.length === 0 ? "There is nothing to back up." : "This was a dry run: nothing was stopped or stored.",
  );
}
