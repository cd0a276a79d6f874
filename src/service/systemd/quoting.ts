import { UsageError } from "../../errors.ts";

/** One word of a setting that takes a list, such as ReadWritePaths or Environment. */
export function quoteWord(word: string): string {
  if (!fitsInUnitFile(word)) {
    throw new UsageError(`A unit file cannot hold "${word}"`, "Use a name without control characters.");
  }
  const escaped = word.replaceAll("%", "%%").replace(/["\\]/g, "\\$&");
  return /^[\w@%+=:,./-]+$/.test(word) ? escaped : `"${escaped}"`;
}

/** The value of an Exec setting. systemd expands variables in the arguments, but not in the program's path. */
export function quoteCommand([program = "", ...args]: string[], prefix = ""): string {
  return [prefix + program, ...args.map((argument) => argument.replaceAll("$", () => "$$"))].map(quoteWord).join(" ");
}

export function fitsInUnitFile(text: string): boolean {
  return !/[\p{Cc}\p{Noncharacter_Code_Point}]/u.test(text);
}
