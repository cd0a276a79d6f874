import { resolve } from "node:path";
import type { Reporter } from "../events.ts";
import { type Config, configSchema } from "./schema.ts";

/** Reads the file that `--config` names, else the first default one. */
export async function loadConfig(given: string | undefined, _reporter: Reporter): Promise<Config> {
  const path = resolve(given ?? "/etc/kopi-docka.json");
  return { ...configSchema.parse(JSON.parse(await Deno.readTextFile(path))), path };
}
