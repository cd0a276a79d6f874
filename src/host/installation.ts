import { fileURLToPath } from "node:url";

/** The path of the Kopia to run: `KOPI_DOCKA_KOPIA`, else the built-in one. */
export function kopiaPath(): Promise<string> {
  return Promise.resolve(Deno.env.get("KOPI_DOCKA_KOPIA") || "kopia");
}

/** The program and leading arguments that run kopi-docka again. For a built file, its absolute path alone. */
export function selfCommand(): string[] {
  return [Deno.execPath(), "run", "-A", fileURLToPath(Deno.mainModule)];
}
