import type { Command } from "@commander-js/extra-typings";
import { gatherStatus } from "../../../operations/status.ts";
import type { Cli } from "../../cli.ts";
import { examples, unitOption } from "../../options.ts";
import { printJson } from "../../render/output.ts";
import { printStatus } from "../../render/status.ts";

export function statusCommand(program: Command, cli: Cli): void {
  program.command("status")
    .summary("Show each unit's last good backup")
    .description("Show each unit's last good backup; exit 1 if one is overdue or was never saved, or an alarm stands")
    .addOption(unitOption())
    .option("--all-hosts", "include every host that uses this repository")
    .option("--json", "print JSON")
    .addHelpText("after", examples("status", "status --all-hosts --json"))
    .action(async ({ unit, allHosts, json }) => {
      const report = await gatherStatus(cli, unit, allHosts ?? false);
      if (json) printJson(report);
      else printStatus(report);
      cli.exitBy({ success: report.ok });
    });
}
