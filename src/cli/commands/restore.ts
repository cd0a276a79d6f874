import { type Command, Option } from "@commander-js/extra-typings";
import { UsageError } from "../../errors.ts";
import { listPoints, selectPoints } from "../../points/catalog.ts";
import { moveRecipe, parsePathMap } from "../../points/path-map.ts";
import { checkCopyRequest } from "../../restore/copy/beside.ts";
import type { Invocation } from "../invocation.ts";
import { examples, mapOption, unitOption } from "../options.ts";
import { printResults, restorePoints } from "../restore-flow.ts";
import { undo } from "../restore-undo.ts";

export function restoreCommand(program: Command, cli: Invocation): void {
  program.command("restore")
    .description("Bring units back: on an empty engine, or as a rollback on a running one")
    .addOption(unitOption("this unit (repeatable)"))
    .addOption(new Option("--all", "every unit that the host has saved").conflicts("unit"))
    .option("--at <id|time>", "a restore point, or the newest one not after a time (default: the newest)")
    .option("--host <name>", "restore another host's points")
    .option("--replica <name>", "read from this replica")
    .option("-y, --yes", "do not ask")
    .option("--dry-run", "only show the plan")
    .option("--no-start", "leave the containers stopped")
    .addOption(
      new Option("--undo", "bring back what the last restore replaced").conflicts([
        "at",
        "host",
        "replica",
        "inPlace",
        "map",
      ]),
    )
    .option("--in-place", "without room for both copies: delete the present data first, with no undo")
    .option("--stop-others", "stop and start other units' containers that write the same data")
    .addOption(mapOption())
    .addOption(
      new Option("--as <name>", "restore one unit as a copy beside the original: own names and data, no ports")
        .conflicts(["all", "undo", "inPlace"]),
    )
    .option("--env-file <file>", "NAME=value lines for secrets that the point does not hold")
    .option("--wait", "wait for a run that holds the lock")
    .option("--json", "print JSON")
    .addHelpText(
      "after",
      examples(
        "restore --unit wordpress",
        `restore --unit wordpress --at "2025-01-31 18:00" --dry-run`,
        "restore --all --host old-server --yes",
        "restore --unit wordpress --as wordpress-old",
        "restore --undo --unit wordpress",
      ),
    )
    .action(async (flags) => {
      cli.requireRoot();
      const unnamed = !flags.undo && !flags.all && flags.unit.length === 0;
      if (unnamed && (!flags.yes || flags.at !== undefined)) {
        throw new UsageError("Nothing says what to restore", "Pass --unit NAME or --all.");
      }
      if (flags.as !== undefined) checkCopyRequest(flags.as, flags.unit);
      const map = parsePathMap(flags.map);
      if (!flags.dryRun) await cli.lock(flags.wait);
      if (flags.undo) return await undo(cli, flags);
      const context = await cli.withEngineAndRepository(flags.replica);
      const selection = { host: flags.host ?? context.repository.host, units: flags.unit, at: flags.at };
      const points = selectPoints(await listPoints(context.repository, cli.signal), selection);
      const results = await restorePoints(
        cli,
        context,
        // As in the Python tool, --yes alone means the one newest point.
        unnamed ? points.toSorted((a, b) => a.time.getTime() - b.time.getTime()).slice(-1) : points,
        flags,
        (recipe) => moveRecipe(recipe, map),
      );
      if (results) printResults(results, flags.json);
    });
}
