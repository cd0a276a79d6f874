import type { Command } from "@commander-js/extra-typings";
import { openRepository } from "../../storage/open-repository.ts";
import type { Invocation } from "../invocation.ts";
import { examples } from "../options.ts";
import { printLines } from "../render/output.ts";

export function initCommand(program: Command, cli: Invocation): void {
  program.command("init")
    .description("Create the repository, or connect to the one that is there")
    .addHelpText("after", examples("init"))
    .action(async () => {
      cli.requireRoot();
      const repository = await openRepository(await cli.context(), { create: true });
      printLines([`The repository is ready: ${repository.description}`]);
    });
}
