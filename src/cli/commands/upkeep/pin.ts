import type { Command } from "@commander-js/extra-typings";
import { UsageError } from "../../../errors.ts";
import { type PinChange, setPinned } from "../../../operations/upkeep/pin.ts";
import type { Cli } from "../../cli.ts";
import { examples, unitOption } from "../../options.ts";
import { printJson, printLines } from "../../render/output.ts";

export function pinCommand(program: Command, cli: Cli): void {
  register(program, cli, "pin", "Keep a restore point, whatever retention says");
}

export function unpinCommand(program: Command, cli: Cli): void {
  register(program, cli, "unpin", "Leave a pinned restore point to retention again");
}

function register(program: Command, cli: Cli, name: "pin" | "unpin", description: string): void {
  const pinned = name === "pin";
  program.command(name)
    .description(description)
    .argument("[id]", "a restore point, or one of its Kopia snapshots")
    .addOption(unitOption("this unit (repeatable)", "every unit of that point"))
    .option(
      "--at <id|time>",
      `a restore point, or the newest one not after a time (default: the newest${pinned ? "" : " pinned"})`,
    )
    .option("--replica <name>", "a point in this replica")
    .option("--wait", "wait for a run that holds the lock")
    .option("--json", "print JSON")
    .addHelpText("after", examples(`${name} --unit wordpress`, `${name} 2025-01-31T23-59-59Z`))
    .action(async (id, { unit: units, at = id, replica, wait, json }) => {
      if (units.length === 0 && at === undefined) {
        throw new UsageError(`Nothing says what to ${name}`, "Pass a restore point's id, --unit NAME or both.");
      }
      if (id !== undefined && at !== id) {
        throw new UsageError("Two restore points are named", "Leave out --at, or the argument.");
      }
      const changes = await setPinned(cli, { units, at, replica, wait }, pinned);
      if (!json) return printLines(changes.map((change) => describe(change, pinned)));
      printJson({
        restore_points: changes.map(({ point, pinned }) => ({ unit: point.unit, backup_id: point.backupId, pinned })),
      });
    });
}

function describe({ point: { unit, backupId }, pinned, alarmEnded }: PinChange, wasPinning: boolean): string {
  const state = !pinned ? "not pinned" : wasPinning ? "pinned" : "still pinned";
  return `${backupId} of ${unit} is ${state}.${alarmEnded ? " Its alarm has ended." : ""}`;
}
