import { z } from "zod";
import { readJson, unlessMissing, writeJson } from "../host/files.ts";
import { statePath } from "../host/state.ts";

const adoptionSchema = z.object({ hostname: z.string(), continues: z.string() });

/** The name that this machine's backups carry. */
export async function hostIdentity(): Promise<string> {
  const adoption = await readJson(statePath("host-identity.json"), adoptionSchema);
  return adoption?.hostname === shortHostname() ? adoption.continues : shortHostname();
}

/** Records that this machine continues another's backups. A clone with another hostname does not inherit that. */
export function adoptHostIdentity(oldName: string): Promise<void> {
  return writeJson(statePath("host-identity.json"), { hostname: shortHostname(), continues: shorten(oldName) });
}

/** When this machine last took over another's backups, if ever. */
export async function timeOfAdoption(): Promise<Date | undefined> {
  return (await unlessMissing(Deno.stat(statePath("host-identity.json"))))?.mtime ?? undefined;
}

function shortHostname(): string {
  return shorten(Deno.hostname());
}

function shorten(hostname: string): string {
  return hostname.toLowerCase().replace(/\..*/, "");
}
