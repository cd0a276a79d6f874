// Sends snapshots from one repository to another, for a replica or a repair.
import { join } from "node:path";
import type { RepositoryContext } from "../../context.ts";
import { Failure, messageOf } from "../../errors.ts";
import { mapLimited } from "../../host/concurrency.ts";
import { scratchDirectory } from "../../journal/scratch.ts";
import { readDirectories } from "../../kopia/objects.ts";
import type { Repository } from "../../kopia/repository.ts";
import {
  createSnapshot,
  deleteSnapshots,
  listSource,
  migrateNewest,
  type Snapshot,
  type StoredEntry,
  writeRootPlaceholder,
} from "../../kopia/snapshots.ts";
import { PLACEHOLDER_SUFFIX } from "../../points/sidecar.ts";
import { transitSource } from "../transit.ts";

const SNAPSHOTS_AT_ONCE = 4;

export interface Transfer {
  original: Snapshot;
  pins: string[];
  /** A snapshot in the target whose files are taken unread where name, size and mtime agree. */
  base?: Snapshot;
}

/** What stays the same when a snapshot is transferred, pinned or repaired. */
export function transferKey({ tags, id }: Snapshot): string {
  return tags.type === "image" && tags.image_id ? `image ${tags.image_id}` : tags.part ?? id;
}

/**
 * Transfers snapshots with their tags into the context's repository, recipes last. Kopia can only migrate a source's
 * newest snapshot, so they travel as the entries of one short-lived snapshot made of placeholders.
 */
export async function transferSnapshots(
  context: RepositoryContext,
  from: Repository,
  transfers: Transfer[],
): Promise<Snapshot[]> {
  const { repository: to, reporter, signal } = context;
  // A repository server lets a client write only under its own name.
  const source = await transitSource(to.viaServer ? to : from);
  await using cleanup = new AsyncDisposableStack();
  const discard = (repository: Repository, snapshots: () => Snapshot[]): void =>
    cleanup.defer(() =>
      deleteSnapshots(repository.kopia, snapshots().map(({ id }) => id), signal).catch((error: unknown) =>
        reporter.debug(`A transit snapshot is left to the next pruning: ${messageOf(error)}`)
      )
    );
  // Under the source's name, as that is where the migration looks for its cache.
  let arrived = [await wrapRoots(to, source, transfers.map(({ base }) => base?.rootEntry), signal)];
  discard(to, () => arrived);
  const sent = await wrapRoots(from, source, transfers.map(({ original }) => original.rootEntry), signal);
  discard(from, () => [sent]);

  const complaint = await migrateNewest(from.kopia, to.kopia, source, signal);
  arrived = await listSource(to.kopia, source, signal);
  const root = arrived.find(({ startTime, incomplete }) => startTime === sent.startTime && !incomplete)?.rootEntry?.obj;
  const entries = root ? (await readDirectories(to, [root], signal)).get(root) ?? [] : [];
  const ready = transfers.map((transfer, index) => {
    const entry = entries.find(({ name }) => name === String(index));
    const { rootEntry } = transfer.original;
    if (entry && rootEntry && holdsAsMuch(entry, rootEntry)) {
      return { ...transfer, root: { ...rootEntry, obj: entry.obj, summ: entry.summ } };
    }
    throw new Failure(
      `The copy from ${from.description} is not whole${complaint ? ` (Kopia: ${complaint})` : ""}`,
      `Check both storages, and run "kopi-docka verify --read-percent 100".`,
    );
  });
  const { parts = [], recipes = [] } = Object.groupBy(
    ready,
    ({ original }) => ["recipe", "library"].includes(original.tags.type ?? "") ? "recipes" : "parts",
  );
  const adoptAll = (group: typeof ready): Promise<Snapshot[]> =>
    mapLimited(group, SNAPSHOTS_AT_ONCE, (transfer) => adopt(context, transfer));
  return [...await adoptAll(parts), ...await adoptAll(recipes)];
}

function holdsAsMuch({ summ: arrived }: StoredEntry, { summ: original }: StoredEntry): boolean {
  return (["size", "files", "symlinks", "dirs", "numFailed"] as const).every((key) =>
    arrived?.[key] === original?.[key]
  );
}

/** A snapshot whose entries are the given roots, named by their index. */
async function wrapRoots(
  { kopia }: Repository,
  source: string,
  roots: (StoredEntry | null | undefined)[],
  signal: AbortSignal,
): Promise<Snapshot> {
  await using scratch = await scratchDirectory();
  for (const [index, root] of roots.entries()) {
    const placeholder = join(scratch.path, `${index}${PLACEHOLDER_SUFFIX}`);
    if (root) await Deno.writeTextFile(placeholder, JSON.stringify({ ...root, name: String(index) }));
  }
  const content = { directory: scratch.path, rehash: true };
  return (await createSnapshot(kopia, { source, tags: { type: "transit" }, content, signal })).snapshot;
}

/** Makes a root that has arrived a snapshot of its own, with its original's source path, tags and time. */
async function adopt(
  { repository: { kopia, user, host }, signal }: RepositoryContext,
  { original, pins, root }: Transfer & { root: StoredEntry },
): Promise<Snapshot> {
  await using scratch = await scratchDirectory();
  const directory = await writeRootPlaceholder(scratch.path, root);
  const { snapshot } = await createSnapshot(kopia, {
    source: `${user}@${host}:${original.source.path}`,
    tags: original.tags,
    pins,
    signal,
    startTime: new Date(original.startTime),
    content: { directory, rehash: true },
  });
  return snapshot;
}
