import * as clack from "@clack/prompts";
import type { Command } from "@commander-js/extra-typings";
import { findConfig } from "../../../config/locate.ts";
import { plainText } from "../../../host/plain-text.ts";
import { placeForNewConfig, resetConfig } from "../../../operations/setup/config.ts";
import { configure } from "../../../operations/setup/configure.ts";
import { maskedConfig } from "../../../storage/masked-config.ts";
import type { Cli } from "../../cli.ts";
import { examples } from "../../options.ts";
import { hasTerminal, requireTerminal } from "../../prompts.ts";
import { print, printJson } from "../../render/output.ts";
import { editInEditor } from "../../wizard/editor.ts";
import { terminalDialogue } from "../../wizard/terminal-interview.ts";

export function showConfigCommand(program: Command, cli: Cli): void {
  program.command("show-config")
    .description("Show the settings in force, with secrets masked")
    .option("--json", "print JSON")
    .addHelpText("after", examples("show-config", "show-config --json"))
    .action(async ({ json }) => {
      const { config } = await cli.context();
      if (json) return printJson({ path: config.path, config: maskedConfig(config) });
      print(`// ${plainText(config.path)}, with defaults filled in and secrets masked`);
      printJson(maskedConfig(config));
    });
}

export function editConfigCommand(program: Command, cli: Cli): void {
  program.command("edit-config")
    .summary("Edit the config, and check it before it is saved")
    .description("Edit a copy of the config, which replaces it once it is valid")
    .option("--editor <command>", "the editor (default: VISUAL, EDITOR, else nano or vi)")
    .addHelpText("after", examples("edit-config", "edit-config --editor vim"))
    .action(async ({ editor }) => {
      if (editor === undefined) requireTerminal("The editor", "--editor with a command that needs none");
      await editInEditor(cli, await findConfig(cli.configOption, cli.reporter), editor);
    });
}

export function newConfigCommand(program: Command, cli: Cli): void {
  program.command("new-config")
    .summary("Write a config, without creating the repository")
    .description("Test the storage and write a config and its password file, without creating the repository")
    .option("--path <file>", "where to write it (default: as --config, else the usual place)")
    .option("-f, --force", "replace a config that is there, keeping a copy")
    .option("-y, --yes", "ask nothing, as when there is no terminal")
    .option("--repository <params>", "where the backups go, as kopia_params")
    .option("--password-file <file>", "read the repository's password from this file")
    .option("--edit", "offer to open it in the editor (default)")
    .option("--no-edit", "do not offer that")
    .addHelpText("after", examples("new-config", `new-config --yes --repository "filesystem --path /mnt/backup/kopia"`))
    .action(async (options) => {
      const path = await placeForNewConfig(cli, options);
      const dialogue = terminalDialogue(cli.signal, !options.yes && hasTerminal());
      const { interview } = dialogue;
      if (interview) clack.intro("kopi-docka new-config");
      await configure(cli, { ...options, ...dialogue, path, keepSettings: false, create: false });
      if (!interview) return;
      if (options.edit !== false && await interview.confirm("Open it in the editor?", false)) {
        await editInEditor(cli, path);
      }
      clack.outro("Next: kopi-docka init");
    });
}

export function resetConfigCommand(program: Command, cli: Cli): void {
  program.command("reset-config")
    .summary("Start again with a default config")
    .description("Start again with a default config; the old one stays as NAME.bak, and its password file stays too")
    .option("--path <file>", "the config to reset (default: the one in use)")
    .option("-y, --yes", "ask nothing: the storage stays, unless named")
    .option("--repository <params>", "where the backups go, as kopia_params")
    .option("--password-file <file>", "read the repository's password from this file")
    .addHelpText("after", examples("reset-config", "reset-config --yes"))
    .action(async (options) => {
      await resetConfig(cli, options, terminalDialogue(cli.signal, !options.yes));
      if (!options.yes) clack.outro("Next: kopi-docka init");
    });
}
