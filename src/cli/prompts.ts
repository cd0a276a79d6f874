import * as clack from "@clack/prompts";
import { Interrupted, UsageError } from "../errors.ts";

export function hasTerminal(): boolean {
  return Deno.stdin.isTerminal() && Deno.stdout.isTerminal();
}

/** With no terminal nothing prompts. `instead` names the flag that gives the answer. */
export function requireTerminal(what: string, instead: string): void {
  if (hasTerminal()) return;
  throw new UsageError(`${what} needs an answer, and there is no terminal to ask on`, `Pass ${instead}.`);
}

/** The answer to a prompt; Ctrl-C in it is an interruption. */
export async function answer<T>(prompt: Promise<T>): Promise<Exclude<T, symbol>> {
  const value = await prompt;
  if (clack.isCancel(value)) throw new Interrupted("SIGINT");
  return value as Exclude<T, symbol>;
}

export async function confirm(message: string, options: { yes?: boolean; initial?: boolean } = {}): Promise<boolean> {
  if (options.yes) return true;
  requireTerminal(`"${message}"`, "--yes");
  return await answer(clack.confirm({ message, initialValue: options.initial ?? false }));
}
