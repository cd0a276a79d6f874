import type { Command } from "@commander-js/extra-typings";
import { type DefaultProfile, makeDefault } from "../../../operations/repository.ts";
import type { Cli } from "../../cli.ts";
import { examples } from "../../options.ts";
import { printLines } from "../../render/output.ts";

export function repoSetDefaultCommand(program: Command, cli: Cli): void {
  program.command("repo-set-default")
    .summary("Connect root's own kopia command to the repository")
    .description("Connect root's own kopia command, password included; its old profile stays as repository.config.bak")
    .addHelpText("after", examples("repo-set-default"))
    .action(async () => printDefault(await makeDefault(cli)));
}

export function printDefault({ path, description, previous }: DefaultProfile): void {
  printLines([
    `${path} now leads to ${description}`,
    ...previous ? [`The earlier one is ${previous}`] : [],
    "It is a copy, with the password: repeat this after changing the storage or the password.",
  ]);
}
