// Kopia's commands that find damaged data, and that take it out of use.
import { z } from "zod";
import { Failure } from "../errors.ts";
import { batchesOf } from "../host/batches.ts";
import { readJson } from "../host/files.ts";
import { type Kopia, parseKopiaJson } from "./kopia.ts";
import type { Snapshot } from "./snapshots.ts";

/** What Kopia says of data that is bad or gone, as opposed to a storage that does not answer. */
const DAMAGE =
  /missing blob|out of bounds|BLOB not found|(content|object)( \w+)? not found|invalid checksum|invalid blob offset|message authentication failed/;
const MOST_ERRORS = 10_000_000;

const verificationSchema = z.object({
  stats: z.object({ readBytes: z.number() }),
  errorStrings: z.array(z.string()).default([]),
});

export interface Verification {
  /** One for each bad object, however many snapshots hold it. */
  errors: string[];
  readBytes: number;
}

export function meansDamage(message: string): boolean {
  return DAMAGE.test(message);
}

/** Checks that all data of the snapshots is in the storage, and reads a share of the files. Other errors are thrown. */
export async function verifySnapshots(
  kopia: Kopia,
  snapshots: Snapshot[],
  percent: number,
  signal: AbortSignal,
): Promise<Verification> {
  // By their roots, because a backup beside us may delete a snapshot, or pin it and so change its id.
  const roots = snapshots.flatMap(({ rootEntry: root }) =>
    root ? `--${root.type === "d" ? "directory" : "file"}-id=${root.obj}` : []
  );
  const flags = ["--json", `--verify-files-percent=${percent}`, `--max-errors=${MOST_ERRORS}`];
  const total: Verification = { errors: [], readBytes: 0 };
  for (const batch of batchesOf([...new Set(roots)])) {
    const { stdout, error } = await kopia.attempt(["snapshot", "verify", ...flags, ...batch], { signal });
    if (error && stdout === "") throw error;
    const { stats, errorStrings } = parseKopiaJson(stdout, verificationSchema);
    const other = errorStrings.find((message) => !meansDamage(message));
    if (other) throw new Failure(`The storage could not be read: ${other}`, "Check the storage, then try again.");
    if (error && errorStrings.length === 0) throw error;
    total.errors = total.errors.concat(errorStrings);
    total.readBytes += stats.readBytes;
  }
  return total;
}

/** The content ids in a message. An object's id is that of its content, after letters for its encoding. */
export function contentIdsIn(text: string): string[] {
  return [...text.matchAll(/\b[IZ]*([g-z]?[0-9a-f]{32,})\b/g)].map(([, id = ""]) => id);
}

/** Reads every content of the repository, in use or not. Not through a repository server. */
export async function findBadContents(kopia: Kopia, signal: AbortSignal): Promise<string[]> {
  const bad: string[] = [];
  const onLine = (line: string): void => {
    const id = /content (\w+) (depends on|out of bounds|is invalid)/.exec(line)?.[1];
    if (id && meansDamage(line)) bad.push(id);
  };
  const { error } = await kopia.attempt(["content", "verify", "--full"], { signal, onLine });
  if (error && !/the repository is corrupted/.test(error.stderr)) throw error;
  return bad;
}

/**
 * Stops Kopia from deduplicating against these contents. It only flags them in the index: storing the same bytes
 * again heals every snapshot that holds them.
 */
export async function disownContents(kopia: Kopia, ids: string[], signal: AbortSignal): Promise<void> {
  // Contents with the prefix m hold the list of snapshots.
  for (const batch of batchesOf(ids.filter((id) => !id.startsWith("m")))) {
    await kopia.run(["--dangerous-commands=enabled", "content", "delete", ...batch], { signal });
  }
}

/** Rewrites the snapshots with a stub in place of each entry that cannot be read. They keep their tags and pins. */
export async function cutOutUnreadable(kopia: Kopia, snapshots: Snapshot[], signal: AbortSignal): Promise<void> {
  for (const batch of batchesOf(snapshots.map(({ id }) => `--manifest-id=${id}`))) {
    await kopia.run(["snapshot", "fix", "invalid-files", "--verify-files-percent=100", "--commit", ...batch], {
      signal,
    });
  }
}

/** Drops cached data, and leaves the record of our own recent writes, which covers for listings that lag. */
export async function clearCache(kopia: Kopia, signal: AbortSignal): Promise<void> {
  const schema = z.object({ caching: z.object({ cacheDirectory: z.string().optional() }).nullish() });
  if (!(await readJson(kopia.connection.configFile, schema))?.caching?.cacheDirectory) return;
  for (const part of ["contents", "metadata"]) await kopia.run(["cache", "clear", `--partial=${part}`], { signal });
}
