// Finds the config file to read or to write.
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { Failure } from "../errors.ts";
import type { Reporter } from "../events.ts";
import { exists } from "../host/files.ts";
import { inImage, requireFitContainer, requireOutsideLayer } from "../host/image.ts";

export const SYSTEM_CONFIG = "/etc/kopi-docka.json";

export function expandHome(path: string): string {
  return path === "~" || path.startsWith("~/") ? join(homedir(), path.slice(1)) : path;
}

/** Where a config is looked for when none is named, in order. */
export function defaultConfigPaths(): string[] {
  return [expandHome("~/.config/kopi-docka/config.json"), SYSTEM_CONFIG];
}

async function existingDefaults(): Promise<string[]> {
  const found: string[] = [];
  for (const path of defaultConfigPaths()) if (await exists(path)) found.push(path);
  return found;
}

/** The config file in use, which exists. */
export async function findConfig(given: string | undefined, reporter: Reporter): Promise<string> {
  await requireFitContainer();
  if (given) {
    const path = resolve(expandHome(given));
    if (await exists(path)) return path;
    if (inImage) {
      throw new Failure(
        `The config file ${path} does not exist`,
        `Run "docker compose run --rm kopi-docka setup", or set KOPI_DOCKA_REPOSITORY; see docs/guides/container.md.`,
      );
    }
    throw new Failure(
      `The config file ${path} does not exist`,
      `Correct --config or KOPI_DOCKA_CONFIG, or make that file with "kopi-docka --config ${path} setup".`,
    );
  }
  const [used, shadowed] = await existingDefaults();
  if (!used) {
    throw new Failure(
      `There is no config file: looked for ${defaultConfigPaths().join(" and ")}`,
      `Run "sudo kopi-docka setup" to make one, or name yours with --config.`,
    );
  }
  if (shadowed) reporter.warning(`Using ${used}, not ${shadowed}`, "Remove one of them, or choose with --config.");
  return used;
}

/** For commands that write a config: the named file, else the one in use, else the usual place. It need not exist. */
export async function configPathToWrite(given: string | undefined): Promise<string> {
  await requireFitContainer();
  const [used] = given ? [resolve(expandHome(given))] : await existingDefaults();
  const path = used ?? (Deno.uid() === 0 ? SYSTEM_CONFIG : expandHome("~/.config/kopi-docka/config.json"));
  await requireOutsideLayer(dirname(path), "the config and the password");
  return path;
}
