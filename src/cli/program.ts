// Builds the tree of commands, runs a command line, and turns its errors into a message and an exit code.
import { Command, CommanderError, type CommandUnknownOpts, Option } from "@commander-js/extra-typings";
import { ExitCode, explain, UsageError } from "../errors.ts";
import { VERSION } from "../version.ts";
import { Cli } from "./cli.ts";
import { COMMANDS } from "./commands/index.ts";
import { examples } from "./options.ts";
import { translateCommandLine } from "./python-tool/command-names.ts";
import { print } from "./render/output.ts";

const DESCRIPTION = "Cold backups of Docker hosts into an encrypted Kopia repository, read while the containers run. " +
  "A unit is a Compose stack or a lone container. A restore point is one backup of one unit.";

export function buildProgram(cli: Cli): Command {
  const program = new Command("kopi-docka")
    .description(DESCRIPTION)
    .version(`kopi-docka ${VERSION}`, undefined, "show the version")
    .helpOption(undefined, "show this help")
    .configureHelp({ showGlobalOptions: true, subcommandTerm: (command) => command.name() })
    .configureOutput({ outputError: () => {} }) // They are thrown too, and printed like any other.
    .exitOverride();
  program.addOption(new Option("--config <file>", "the config file").env("KOPI_DOCKA_CONFIG"))
    .addOption(new Option("--log-level <level>", "DEBUG, INFO, WARNING or ERROR").env("KOPI_DOCKA_LOG_LEVEL"))
    .hook("preAction", (root, command) => cli.beginCommand(command.name(), root.opts()));
  for (const [heading, commands] of Object.entries(COMMANDS)) {
    program.commandsGroup(`${heading}:`);
    for (const register of commands) register(program, cli);
  }
  program.helpCommand("help [command]", "Show the help of a command").addHelpText(
    "after",
    examples("setup", "dry-run", "backup", "restore", "backup --help"),
  );
  return program;
}

/** Runs one command line and returns the exit code. */
export async function runCommandLine(args: string[]): Promise<number> {
  await using cli = new Cli();
  return cli.endCommand(await parseAndRun(cli, args));
}

async function parseAndRun(cli: Cli, args: string[]): Promise<number> {
  const program = buildProgram(cli);
  let named: CommandUnknownOpts = program;
  program.hook("preSubcommand", (_, command) => void (named = command));
  try {
    const translated = translateCommandLine(args);
    for (const notice of translated.notices) cli.reporter.warning(notice);
    if (args.length === 0) print(program.helpInformation());
    else await program.parseAsync(translated.args, { from: "user" });
    if (!cli.isService) cli.signal.throwIfAborted();
    return cli.exitCode;
  } catch (error) {
    if (error instanceof CommanderError && error.exitCode === 0) return 0;
    if (error instanceof CommanderError && error.code === "commander.help") return ExitCode.usage;
    const { message, hint, exitCode } = explain(error instanceof CommanderError ? usageErrorOf(error, named) : error);
    if (error instanceof Error) error.stack?.split("\n").forEach((line) => cli.reporter.debug(line));
    cli.reporter.error(message, hint);
    return cli.signal.aborted ? explain(cli.signal.reason).exitCode : exitCode;
  }
}

/** Commander's complaint about a command line, as a cause and a next step like every other error. */
function usageErrorOf(error: CommanderError, command: CommandUnknownOpts): UsageError {
  const [complaint = "", suggestion] = error.message.replace(/^error: /, "").split("\n");
  const name = command.parent ? `kopi-docka ${command.name()}` : "kopi-docka";
  const wantsUnit = command.registeredArguments.length === 0 && command.options.some(({ long }) => long === "--unit");
  if (error.code === "commander.excessArguments" && wantsUnit) {
    return new UsageError(`"${command.name()}" takes only flags`, `Name a unit like this: --unit ${command.args[0]}`);
  }
  const help = `"${name} --help" ${command.commands.length > 0 ? "lists the commands" : "shows what it takes"}.`;
  return new UsageError(
    complaint.charAt(0).toUpperCase() + complaint.slice(1),
    suggestion ? `${suggestion.replace(/^\(|\)$/g, "")} ${help}` : help,
  );
}
