import { parseEnv } from "node:util";
import { readTextAsSaved } from "./text-file.ts";

/** The `NAME=value` lines of the file that `--env-file` names, if it names one. */
export async function readEnvFile(path: string | undefined): Promise<Record<string, string | undefined>> {
  return path ? parseEnv(await readTextAsSaved(path)) : {};
}
