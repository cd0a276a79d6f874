import type { Command } from "@commander-js/extra-typings";
import { resume } from "../../../operations/resume.ts";
import type { Cli } from "../../cli.ts";
import { examples } from "../../options.ts";
import { printJson, printLines } from "../../render/output.ts";

export function resumeCommand(program: Command, cli: Cli): void {
  program.command("resume")
    .summary("Put right what an interrupted run left")
    .description("Start what an interrupted run left stopped; finish or take back its restore, update, move or drill")
    .option("--wait", "wait for a run that holds the lock")
    .option("--json", "print JSON")
    .addHelpText("after", examples("resume"))
    .action(async ({ wait, json }) => {
      const { started, failures } = await resume(cli, { wait });
      cli.exitBy({ success: failures.length === 0 });
      if (json) printJson({ started, errors: failures });
      else if (failures.length === 0) {
        printLines([started.length > 0 ? `Running again: ${started.join(", ")}` : "Nothing was left stopped."]);
      }
    });
}
