// Makes the list of commands and flags in docs/reference/commands.md from the definitions that --help shows.
import { type Argument, type CommandUnknownOpts as Command, Help, type Option } from "@commander-js/extra-typings";
import { Cli } from "../src/cli/cli.ts";
import { buildProgram } from "../src/cli/program.ts";
import { code, paragraphs } from "./write-markdown.ts";

/** The commands that each page of the manual explains. */
const DETAILS: Record<string, string[]> = {
  "setup.md#setup": ["setup"],
  "setup.md#check": ["check", "health"],
  "storage.md#what-is-refused": ["init"],
  "storage.md#changing-the-password": ["change-password"],
  "scheduling.md": ["write-units", "daemon", "due"],
  "web.md": ["web", "web-token"],
  "monitoring.md": ["notify-test", "send-alerts", "status", "history"],
  "backup.md": ["backup", "dry-run"],
  "restore.md": ["restore"],
  "restore.md#looking-into-a-point": ["ls", "diff", "versions"],
  "../guides/dead-server.md": ["disaster-recovery", "recover"],
  "../guides/update.md": ["update"],
  "../guides/move.md": ["move"],
  "drill.md": ["drill"],
  "replicas.md": ["replicate"],
  "upkeep.md#verify": ["verify"],
  "upkeep.md#repair": ["repair"],
  "upkeep.md#retention": ["prune", "pin", "unpin"],
  "upkeep.md#maintenance": ["repo-status", "repo-maintenance"],
};

/** A flag that this many commands have with the same text is described once. */
const SHARED_FROM = 3;

const help = new Help();

export async function commandReference(): Promise<string> {
  await using cli = new Cli();
  const program = buildProgram(cli);
  const commands = help.visibleCommands(program).filter((command) => program.commands.includes(command));
  const unknown = Object.values(DETAILS).flat().filter((name) => !commands.some((each) => each.name() === name));
  if (unknown.length > 0) throw new Error(`DETAILS names what is no command: ${unknown.join(", ")}`);
  const shared = sharedOptions(commands);
  return paragraphs(
    "## Shared flags",
    "Every command takes these:",
    optionsOf(program).map(optionLine).join("\n"),
    `These are taken by the commands that name them after "Also":`,
    shared.map(optionLine).join("\n"),
    ...[...Map.groupBy(commands, (command) => command.helpGroup())].flatMap(([group, members]) => [
      `## ${group.replace(/:$/, "")}`,
      ...members.map((command) => entryOf(command, new Set(shared.map(optionLine)))),
    ]),
  );
}

function entryOf(command: Command, shared: Set<string>): string {
  const name = command.name();
  const page = Object.keys(DETAILS).find((page) => DETAILS[page]?.includes(name));
  const { own = [], also = [] } = Object.groupBy(
    optionsOf(command),
    (each) => shared.has(optionLine(each)) ? "also" : "own",
  );
  const positional = command.registeredArguments.map(argumentLine);
  return paragraphs(
    `### ${name}`,
    `${prose(command.description())}.${page ? ` [Details](${page}).` : ""}`,
    positional.length > 0 ? code(`kopi-docka ${name} ${command.usage()}`) : "",
    [...positional, ...own.map(optionLine)].join("\n"),
    also.length > 0 ? `Also: ${also.map(({ long, flags }) => code(long ?? flags)).join(", ")}.` : "",
  );
}

/** Of flags with one name and several texts, only the commonest is shared, so that the name says which is meant. */
function sharedOptions(commands: Command[]): Option[] {
  const alike = [...Map.groupBy(commands.flatMap(optionsOf), optionLine).values()]
    .filter((options) => options.length >= SHARED_FROM).sort((one, other) => other.length - one.length).flat();
  return alike.filter((option) => alike.find(({ long }) => long === option.long) === option);
}

function optionsOf(command: Command): Option[] {
  return command.options.filter(({ hidden }) => !hidden);
}

function optionLine(option: Option): string {
  const text = help.optionDescription(option).replace(" (default: none)", "").replaceAll(") (", "; ");
  return `- ${code(option.flags)}: ${prose(text)}`;
}

function argumentLine(argument: Argument): string {
  return `- ${code(argument.name())}: ${prose(help.argumentDescription(argument))}`;
}

/** A text of the help as Markdown: flags, variables and config keys become code, and so do values in quotes. */
function prose(text: string): string {
  return text.replace(
    /"([^"]+)"|--[a-z][a-z-]*|\b[A-Za-z]+(?:[._][A-Za-z]+)+\b/g,
    (word, quoted?: string) => code(quoted ?? word),
  );
}
