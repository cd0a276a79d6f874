import { basename, dirname, join } from "node:path";
import { exists, writeAtomically } from "../host/files.ts";
import { VERSION } from "../version.ts";

/** A new config, with the settings that most people look for. `withChanges` fills in its storage and password. */
export const CONFIG_TEMPLATE = `{
  // Every key is described in docs/configuration.md. "kopi-docka edit-config" checks your changes.
  "version": "${VERSION}",
  "kopia": {
    "kopia_params": "",
    "password_file": null
  },
  "backup": {
    // Seconds that a container may take to stop, and to become healthy again.
    "stop_timeout": 30,
    "start_timeout": 60,
    "exclude_patterns": [],
    "update_recovery_bundle": false,
    "recovery_bundle_path": "/backup/recovery"
  },
  // How many restore points of each unit are kept.
  "retention": {
    "latest": 10,
    "daily": 7,
    "weekly": 4,
    "monthly": 12,
    "annual": 3
  }
}
`;

/** `/etc/.kopi-docka.password` for `/etc/kopi-docka.json`. */
export function usualPasswordFile(configPath: string): string {
  return join(dirname(configPath), `.${basename(configPath).replace(/\.[^.]*$/, "")}.password`);
}

/** `path`, or `path.2`, `path.3` and so on: the first that does not exist. */
export async function unusedName(path: string): Promise<string> {
  for (let number = 1;; number++) {
    const name = number === 1 ? path : `${path}.${number}`;
    if (!await exists(name)) return name;
  }
}

/** Copies a file to a root-only one beside it, replacing no earlier copy, and returns that one's path. */
export async function keepCopy(path: string): Promise<string> {
  const copy = await unusedName(`${path}.bak`);
  await writeAtomically(copy, await Deno.readFile(path));
  return copy;
}
