import { type Command, Option } from "@commander-js/extra-typings";
import { PEER_COMMAND } from "../../../change/move/protocol.ts";
import { UsageError } from "../../../errors.ts";
import { serveMove } from "../../../operations/change/move-peer.ts";
import { move, type Moves, reclaim } from "../../../operations/change/move.ts";
import { parsePathMap } from "../../../points/path-map.ts";
import type { Cli } from "../../cli.ts";
import {
  examples,
  ignoreDiskOption,
  listOption,
  mapCardOption,
  mapOption,
  unitOption,
  wholeNumber,
} from "../../options.ts";
import { movesJson, printMovePlans, printMoves } from "../../render/move.ts";
import { printJson, printLines, writeTo } from "../../render/output.ts";

export function moveCommand(program: Command, cli: Cli): void {
  program.command("move")
    .summary("Move units to another host")
    .description("Move units to another host that uses this repository; they are down only for the last changes")
    .addOption(unitOption("this unit (repeatable)", "none"))
    .option("--to <host>", "the other host, as ssh takes it")
    .option("--ssh <command>", "what reaches it", "ssh")
    .option("--remote <command>", `what runs this program there as root, like "sudo kopi-docka"`, "kopi-docka")
    .addOption(mapOption())
    .addOption(mapCardOption())
    .addOption(ignoreDiskOption())
    .addOption(listOption("--skip-source <name>", "do not move this volume or bind mount: it is there", "none"))
    .option("--rounds <number>", "at most this many rounds while the unit runs", wholeNumber(1), 3)
    .addOption(
      new Option("--reclaim", "start a moved unit here again, without asking the other host").conflicts([
        "to",
        "dryRun",
      ]),
    )
    .option("-y, --yes", "do not ask")
    .option("--dry-run", "only check the other host, and show the plan")
    .option("--wait", "wait for a run that holds the lock")
    .option("--json", "print JSON")
    .addHelpText(
      "after",
      examples(
        "move --unit shop --to root@new-server",
        `move --unit shop --to nas --ssh "ssh -p 2222" --map /srv=/data`,
      ),
    )
    .action(async ({ to, ...flags }) => {
      const units = flags.unit;
      if (flags.reclaim && units.length > 0) {
        const started = await reclaim(cli, { ...flags, units });
        return flags.json
          ? printJson({ started })
          : printLines([`Running here again: ${started.join(", ") || "nothing"}`]);
      }
      if (to === undefined) throw new UsageError("A move needs a unit and a host", "Pass --unit NAME and --to HOST.");
      const listener = flags.json
        ? { onResult: (moves: Moves) => printJson(movesJson(moves, flags)) }
        : { onPlan: printMovePlans, onResult: (moves: Moves) => printMoves(moves, flags) };
      cli.exitBy(await move(cli, { ...flags, to, units, map: parsePathMap(flags.map) }, listener));
    });
}

/** The other end of `move`. Its standard streams are the link. */
export function movePeerCommand(program: Command, cli: Cli): void {
  program.command(PEER_COMMAND, { hidden: true })
    .description("Answer a move from another host")
    .action(() => serveMove(cli, { input: Deno.stdin.readable, write: (line) => writeTo(Deno.stdout, line) }));
}
