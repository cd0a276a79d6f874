import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

/** Set by the shell header of the packed file, which has unpacked Deno and Kopia side by side. */
const packedFile = Deno.env.get("KOPI_DOCKA_PACKED_FILE");

/** The path of the Kopia to run: `KOPI_DOCKA_KOPIA`, else the built-in one. */
export function kopiaPath(): Promise<string> {
  const builtIn = packedFile ? join(dirname(Deno.execPath()), "kopia") : "kopia";
  return Promise.resolve(Deno.env.get("KOPI_DOCKA_KOPIA") || builtIn);
}

/** The program and leading arguments that run kopi-docka again. For a built file, its absolute path alone. */
export function selfCommand(): string[] {
  return packedFile ? [packedFile] : [Deno.execPath(), "run", "-A", fileURLToPath(Deno.mainModule)];
}
