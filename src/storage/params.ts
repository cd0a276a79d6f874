// Parses and writes `kopia_params`, the line of flags that names a storage.
import { Failure } from "../errors.ts";
import { shellQuote, splitWords } from "../host/shell-words.ts";

/** `kopia_params`, taken apart. Flag names have no dashes in front. */
export interface Params {
  type: string;
  values: Record<string, string>;
  /** Flags without a value. */
  switches: string[];
  /** Flags that may be given more than once. */
  lists: Record<string, string[]>;
}

const REPEATABLE = ["rclone-args", "rclone-env"];
/** The Python tool's wizard did not quote these, so further words belong to them. */
const PATHS = ["path", "remote-path", "keyfile", "known-hosts", "credentials-file", "rclone-config"];
const EXAMPLE = `Write it like "filesystem --path /backup/kopia-repository"; quote values that hold spaces.`;

export function makeParams(type: string, values: Record<string, string | undefined>, switches: string[] = []): Params {
  return { type, values: withoutEmpty(values), switches, lists: {} };
}

export function withoutEmpty(values: Record<string, string | undefined>): Record<string, string> {
  return Object.fromEntries(Object.entries(values).filter((entry): entry is [string, string] => Boolean(entry[1])));
}

/** `origin` names the key in errors, which never quote the text: it may hold secrets. */
export function parseParams(text: string, origin: string): Params {
  const split = splitWords(text);
  if (!split) throw new Failure(`${origin} has a quote that is not closed`, EXAMPLE);
  const [type = "", ...words] = split;
  const params = makeParams(type, {});
  let previous = "";
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    const [, name, inline] = /^--([\w-]+)(?:=(.*))?$/s.exec(word) ?? [];
    if (name === undefined) {
      if (!PATHS.includes(previous) || !params.values[previous] || word.startsWith("-")) {
        throw new Failure(
          `${origin} has a word after ${previous ? `--${previous}` : "the type"} that is no flag`,
          EXAMPLE,
        );
      }
      params.values[previous] += ` ${word}`;
      continue;
    }
    const repeatable = REPEATABLE.includes(name);
    const value = inline ?? (repeatable || !words[0]?.startsWith("--") ? words.shift() : undefined);
    if (value === undefined) params.switches.push(name);
    else if (repeatable) (params.lists[name] ??= []).push(value);
    else if ((params.values[name] ?? value) === value) params.values[name] = value;
    else throw new Failure(`${origin} gives --${name} twice`, "Keep one of them.");
    previous = name;
  }
  return params;
}

function flagWords({ values, switches, lists }: Params): string[] {
  return [
    ...Object.entries(values).map(([name, value]) => `--${name}=${value}`),
    ...Object.entries(lists).flatMap(([name, items]) => items.map((item) => `--${name}=${item}`)),
    ...switches.map((name) => `--${name}`),
  ];
}

/** The inverse of `parseParams`. */
export function formatParams(params: Params): string {
  const quote = (value: string): string => /^[\w@%+=:,./~*-]*$/.test(value) ? value : shellQuote(value);
  return [params.type, ...flagWords(params).map((word) => word.replace(/(?<==).*/s, quote))].join(" ");
}
