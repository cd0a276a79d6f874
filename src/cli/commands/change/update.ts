import { type Command, Option } from "@commander-js/extra-typings";
import { UsageError } from "../../../errors.ts";
import { undoUpdate } from "../../../operations/change/undo-update.ts";
import { update, type Updates } from "../../../operations/change/update.ts";
import { PlanChanged } from "../../../operations/restore/plan-fingerprint.ts";
import type { Cli } from "../../cli.ts";
import { examples, unitOption, wholeNumber } from "../../options.ts";
import { printJson } from "../../render/output.ts";
import { printUpdatePlan, printUpdates } from "../../render/update.ts";
import { printRestored, restoreListener } from "../restore/restore.ts";

export function updateCommand(program: Command, cli: Cli): void {
  program.command("update")
    .summary("Update units to newer images, and go back if that fails")
    .description("Pull newer images, rehearse them on a copy, save, apply and watch; on a failure, bring all back")
    .usage("[options] [-- command...]")
    .argument("[command...]", "after --: what applies a change to one unit, in place of new images")
    .addOption(unitOption("this unit (repeatable)", "none"))
    .addOption(new Option("--all", "every unit that runs and is not set to skip").conflicts("unit"))
    .addOption(new Option("--due", "the units whose update.schedule is due").conflicts(["unit", "all", "undo"]))
    .option("-y, --yes", "do not ask")
    .option("--dry-run", "only show the plan; pull nothing")
    .option("--no-rehearse", "do not try the new images on a copy first")
    .option("--watch <seconds>", "how long it must stay well (default: update.watch_seconds)", wholeNumber(0))
    .option("--apply-files", "also apply Compose files that say something else than what runs")
    .option("--retry", "also try images that have failed before")
    .addOption(
      new Option("--undo", "go back to before the last update; by default of the unit updated last").conflicts([
        "watch",
        "applyFiles",
        "retry",
      ]),
    )
    .option("--stop-others", "with --undo: stop and start other units' containers that write the same data")
    .option("--plan <fingerprint>", "with --undo: only if the plan is still that of the dry run")
    .option("--wait", "wait for a run that holds the lock")
    .option("--json", "print JSON")
    .addHelpText(
      "after",
      examples(
        "update --unit shop",
        "update --all --dry-run",
        "update --unit shop -- docker compose up -d",
        "update --undo",
      ),
    )
    .action(async (command, flags) => {
      // A unit's name that stands alone must not be run as a program.
      if (command.length > 0 && (flags.undo || Deno.args.at(-command.length - 1) !== "--")) {
        throw new UsageError(
          `"update" does not take "${command[0]}"`,
          `Name a unit with --unit, a command after "--".`,
        );
      }
      const request = { ...flags, units: flags.unit, command };
      if (flags.undo) {
        const restored = await undoUpdate(cli, request, restoreListener(cli, flags.json)).catch((error: unknown) => {
          if (flags.json && error instanceof PlanChanged) printJson({ success: false, plan_changed: true, units: [] });
          throw error;
        });
        return printRestored(cli, restored, flags);
      }
      const listener = flags.json
        ? { onResult: printJson }
        : { onPlan: printUpdatePlan, onResult: ({ units }: Updates) => printUpdates(units, flags) };
      cli.exitBy(await update(cli, request, listener));
    });
}
