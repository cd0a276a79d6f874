import { Command, CommanderError, Option } from "@commander-js/extra-typings";
import { ExitCode, explain } from "../errors.ts";
import { VERSION } from "../version.ts";
import { COMMANDS } from "./commands.ts";
import { Invocation } from "./invocation.ts";
import { examples } from "./options.ts";
import { translateCommandLine } from "./python-commands.ts";
import { print } from "./render/output.ts";

export function buildProgram(cli: Invocation): Command {
  const program = new Command("kopi-docka")
    .description("Cold backups of Docker hosts into an encrypted Kopia repository, with under a second of downtime.")
    .version(`kopi-docka ${VERSION}`)
    .configureHelp({ showGlobalOptions: true, subcommandTerm: (command) => command.name() })
    .showHelpAfterError(`Run it with --help to see what it takes.`)
    .exitOverride();
  program.addOption(new Option("--config <file>", "the config file").env("KOPI_DOCKA_CONFIG"))
    .addOption(new Option("--log-level <level>", "DEBUG, INFO, WARNING or ERROR").env("KOPI_DOCKA_LOG_LEVEL"))
    .hook("preAction", (root, command) => cli.begin(command.name(), root.opts()));
  for (const [heading, commands] of Object.entries(COMMANDS)) {
    program.commandsGroup(`${heading}:`);
    for (const register of commands) register(program, cli);
  }
  program.helpCommand(true).addHelpText("after", examples("setup", "dry-run", "backup", "restore", "backup --help"));
  return program;
}

/** Runs one command line and returns the exit code. */
export async function runCommandLine(args: string[]): Promise<number> {
  await using cli = new Invocation();
  const program = buildProgram(cli);
  try {
    const translated = translateCommandLine(args);
    for (const notice of translated.notices) cli.reporter.warning(notice);
    if (args.length === 0) print(program.helpInformation());
    else await program.parseAsync(translated.args, { from: "user" });
    if (!cli.isService) cli.signal.throwIfAborted();
    return cli.exitCode;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : ExitCode.usage;
    const { message, hint, exitCode } = explain(error);
    if (error instanceof Error) error.stack?.split("\n").forEach((line) => cli.reporter.debug(line));
    cli.reporter.error(message, hint);
    return cli.signal.aborted ? explain(cli.signal.reason).exitCode : exitCode;
  }
}
