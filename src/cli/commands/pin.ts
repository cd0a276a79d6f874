import type { Command } from "@commander-js/extra-typings";
import { UsageError } from "../../errors.ts";
import { listPoints, type RestorePoint, selectPoints } from "../../points/catalog.ts";
import { setPinned } from "../../upkeep/pin.ts";
import type { Invocation } from "../invocation.ts";
import { examples, unitOption } from "../options.ts";
import { printJson, printLines } from "../render/output.ts";

export function pinCommand(program: Command, cli: Invocation): void {
  register(program, cli, "pin", "Keep a restore point, whatever retention says");
}

export function unpinCommand(program: Command, cli: Invocation): void {
  register(program, cli, "unpin", "Leave a pinned restore point to retention again");
}

function register(program: Command, cli: Invocation, name: "pin" | "unpin", description: string): void {
  const pinned = name === "pin";
  program.command(name)
    .description(description)
    .addOption(unitOption())
    .option(
      "--at <id|time>",
      `a restore point, or the newest one not after a time (default: the newest${pinned ? "" : " pinned"})`,
    )
    .option("--replica <name>", "a point in this replica")
    .option("--wait", "wait for a run that holds the lock")
    .option("--json", "print JSON")
    .addHelpText("after", examples(`${name} --unit wordpress`, `${name} --at 2025-01-31T23-59-59Z`))
    .action(async ({ unit: units, at, replica, wait, json }) => {
      if (units.length === 0 && at === undefined) {
        throw new UsageError(`Nothing says what to ${name}`, "Pass --unit NAME, --at ID or both.");
      }
      await cli.lock(wait);
      const context = await cli.withRepository(replica);
      const all = await listPoints(context.repository, cli.signal);
      const orLastPinned = (point: RestorePoint): RestorePoint =>
        all.findLast((each) => each.pinned && each.host === point.host && each.unit === point.unit) ?? point;
      const chosen = selectPoints(all, { host: context.repository.host, units, at });
      const named = chosen.filter(({ backupId }) => units.length === 0 && backupId === at);
      const points = named.length > 0 ? named : pinned || at !== undefined ? chosen : chosen.map(orLastPinned);
      await setPinned(context, points, pinned);
      if (json) {
        printJson({ restore_points: points.map(({ unit, backupId }) => ({ unit, backup_id: backupId, pinned })) });
      } else printLines(points.map(({ unit, backupId }) => `${backupId} of ${unit} is ${pinned ? "" : "not "}pinned.`));
    });
}
