import type { Kopia } from "./kopia.ts";

/**
 * Copies a source's newest snapshot, without its tags, between repositories that have one password. Kopia exits 0 when
 * that fails, so the caller checks the copy; the result is Kopia's last complaint, if any.
 */
export async function migrateNewest(
  from: Kopia,
  to: Kopia,
  source: string,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { configFile, environment } = from.connection;
  const flags = [`--source-config=${configFile}`, `--sources=${source}`, "--latest-only", "--no-policies"];
  const { stderr, error } = await to.attempt(["snapshot", "migrate", ...flags], {
    signal,
    environment: { ...environment, ...to.connection.environment },
  });
  if (error) throw error;
  return stderr.split("\n").findLast((line) => /error when|unable to/i.test(line))?.trim();
}
