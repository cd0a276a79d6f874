import type { CommanderError, CommandUnknownOpts } from "@commander-js/extra-typings";
import { UsageError } from "../errors.ts";

/** Commander's complaint about a command line, as a cause and a next step like every other error. */
export function usageErrorOf(error: CommanderError, command: CommandUnknownOpts): UsageError {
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
