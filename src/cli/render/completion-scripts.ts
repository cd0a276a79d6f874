import type { CommandUnknownOpts } from "@commander-js/extra-typings";
import { shellQuote } from "../../host/shell-words.ts";

export const SHELLS = ["bash", "zsh", "fish"] as const;

interface Word {
  name: string;
  description: string;
}

/** What may follow one command. Its path is the commands before it, each after a slash; the program's own is empty. */
interface Level {
  path: string;
  words: Word[];
  /** The flags that take a value, with its choices. Without choices, files are offered. */
  valued: { name: string; choices: readonly string[] }[];
}

export function completionScript(shell: typeof SHELLS[number], program: CommandUnknownOpts): string {
  return { bash, zsh, fish }[shell](levelsOf(program, ""));
}

function levelsOf(command: CommandUnknownOpts, path: string): Level[] {
  const help = command.createHelp();
  const options = [...help.visibleOptions(command), ...help.visibleGlobalOptions(command)];
  const children = help.visibleCommands(command).filter((child) => child.name() !== "help");
  const words = [
    ...children.map((child) => ({ name: child.name(), description: child.description() })),
    ...command.registeredArguments.flatMap(({ argChoices = [], description }) =>
      argChoices.map((name) => ({ name, description }))
    ),
    ...options.flatMap(({ long, description }) => long ? { name: long, description } : []),
  ];
  const valued = options.filter(({ required }) => required).flatMap(({ long, short, argChoices = [] }) =>
    [long, short].flatMap((name) => name ? { name, choices: argChoices } : [])
  );
  return [{ path, words, valued }, ...children.flatMap((child) => levelsOf(child, `${path}/${child.name()}`))];
}

function commandPaths(levels: Level[], separator: string): string {
  return levels.slice(1).map(({ path }) => path).join(separator);
}

/** One case for all flags with the same choices, each as `PATH:FLAG`. */
function valueCases(levels: Level[]): [patterns: string[], choices: string][] {
  const all = levels.flatMap(({ path, valued }) =>
    valued.map(({ name, choices }) => ({ key: `${path}:${name}`, choices }))
  );
  const byChoices = Map.groupBy(all, ({ choices }) => choices.join(" "));
  return [...byChoices].map(([choices, flags]) => [flags.map(({ key }) => key), choices]);
}

function bash(levels: Level[]): string {
  const values = valueCases(levels).map(([patterns, choices]) =>
    `    ${patterns.join("|")}) offered=${shellQuote(choices)} ;;`
  );
  const words = levels.map(({ path, words }) =>
    `    ${path}:*) offered=${shellQuote(words.map(({ name }) => name).join(" "))} ;;`
  );
  return `_kopi_docka() {
  local at='' offered='' word
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    case $at/$word in ${commandPaths(levels, "|")}) at=$at/$word ;; esac
  done
  case $at:\${COMP_WORDS[COMP_CWORD-1]} in
${[...values, ...words].join("\n")}
  esac
  mapfile -t COMPREPLY < <(compgen -W "$offered" -- "\${COMP_WORDS[COMP_CWORD]}")
}
complete -o default -F _kopi_docka kopi-docka`;
}

function zsh(levels: Level[]): string {
  const values = valueCases(levels).map(([patterns, choices]) => `    ${patterns.join("|")}) offered=(${choices}) ;;`);
  const words = levels.map(({ path, words }) => {
    return `    ${path}:*) offered=(${
      words.map(({ name, description }) => shellQuote(`${name}:${description}`)).join(" ")
    }) ;;`;
  });
  return `#compdef kopi-docka
_kopi-docka() {
  local at='' word
  local -a offered
  for word in \${words[2,CURRENT-1]}; do
    case $at/$word in ${commandPaths(levels, "|")}) at=$at/$word ;; esac
  done
  case $at:\${words[CURRENT-1]} in
${[...values, ...words].join("\n")}
  esac
  _describe kopi-docka offered || _files
}
if [[ $funcstack[1] == _kopi-docka ]]; then _kopi-docka "$@"; else compdef _kopi-docka kopi-docka; fi`;
}

function fish(levels: Level[]): string {
  const lines = levels.flatMap(({ path, words, valued }) =>
    words.map(({ name, description }) => {
      const choices = valued.find((flag) => flag.name === name)?.choices;
      const value = !choices ? "" : choices.length > 0 ? ` -x -a ${shellQuote(choices.join(" "))}` : " -r";
      const what = name.startsWith("--") ? `-l ${name.slice(2)}${value}` : `-f -a ${name}`;
      return `complete -c kopi-docka -n '__kopi_docka_at "${path}"' ${what} -d ${shellQuote(description)}`;
    })
  );
  return `function __kopi_docka_at
  set -l at ''
  for word in (commandline -opc)[2..]
    contains -- "$at/$word" ${commandPaths(levels, " ")}; and set at "$at/$word"
  end
  test "$at" = "$argv[1]"
end
${lines.join("\n")}`;
}
