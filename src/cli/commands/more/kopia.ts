import type { Command } from "@commander-js/extra-typings";
import type { Cli } from "../../cli.ts";
import { examples } from "../../options.ts";

export function kopiaCommand(program: Command, cli: Cli): void {
  program.command("kopia")
    .summary("Run the built-in Kopia, connected to the repository")
    .description("Run the built-in Kopia, connected to the repository, and return its exit code")
    .usage("[options] -- <args...>")
    .argument("<args...>", "Kopia's command line")
    .option("--replica <name>", "connect to this replica")
    .allowUnknownOption()
    .addHelpText("after", examples("kopia -- snapshot list --all", "kopia --replica offsite -- repository status"))
    .action(async (args, { replica }) => {
      const { repository } = await cli.withRepository(replica);
      const kopia = await repository.kopia.command(args, { stdin: "inherit" });
      cli.exitCode = (await kopia.spawn().status).code;
    });
}
