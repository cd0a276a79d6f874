import { Option } from "@commander-js/extra-typings";

/** The examples at the end of a command's help. */
export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  kopi-docka ${line}`).join("\n")}`;
}

export function unitOption(
  description = "only this unit (repeatable)",
): Option<"-u, --unit <name>", undefined, string[], string[]> {
  return new Option("-u, --unit <name>", description)
    .argParser((name: string, earlier: string[]) => [...earlier, name])
    .default([] as string[], "all");
}

export function mapOption(): Option<"--map <old=new>", undefined, string[], string[]> {
  return new Option("--map <old=new>", "put a host path, and all below it, elsewhere (repeatable)")
    .argParser((pair: string, earlier: string[]) => [...earlier, pair])
    .default([] as string[], "none");
}
