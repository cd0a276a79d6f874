import { basename, join } from "node:path";
import type { RepositoryContext } from "../../context.ts";
import { Failure } from "../../errors.ts";
import { allFinished, sleep } from "../../host/concurrency.ts";
import { guarded } from "../../host/guard/guarded.ts";
import { type Raw, toRaw } from "../../host/raw-path.ts";
import { blameStallOn } from "../../kopia/kopia-error.ts";
import { restoreSnapshot } from "../../kopia/snapshots.ts";
import type { SavedSource } from "../../points/restore-point.ts";
import { openDirectory } from "../../tree/cursor.ts";
import { packDirectory } from "../../tree/directory-reading.ts";
import { unpack } from "../../tree/entry.ts";
import { WHOLE } from "../../tree/exclusion.ts";
import { syncFilesystem } from "../../tree/filesystem.ts";
import { linklessView } from "../../tree/linkless-view.ts";
import { listTree, sameTotals, totalsOf } from "../../tree/listing.ts";
import { makeDirectoryIn } from "../../tree/names.ts";
import { extractTar } from "./extract-tar.ts";
import { noteSquash, spreadIfLarge } from "./landing.ts";
import { findStubs, makeStubs } from "./link-stubs.ts";
import type { Lend } from "./shared-inodes.ts";
import { applySidecar } from "./sidecar.ts";

/** Each sync holds up the making of files for a moment. */
const SYNC_INTERVAL_MS = 1500;

/**
 * Writes a source, exactly as it was saved, into the new directory `name` of `parent` (a path with no links), checks
 * it and syncs it. A source that is one file becomes the only entry of that directory.
 */
export async function fetchSource(
  context: RepositoryContext,
  source: SavedSource,
  parent: string,
  name: string,
  lend?: Lend,
): Promise<string> {
  const path = join(parent, name);
  await makeDirectoryIn(parent, toRaw(name));
  await spreadIfLarge(path, source);
  const squashed = await noteSquash(context.reporter, path, source.name);
  const stubs = await findStubs(context, source);
  if (stubs.length > 0) await makeStubs(path, stubs);
  const borrowed = await lend?.(path) ?? [];
  using progress = context.reporter.progress(`Fetching ${source.name}`, source.size_bytes);
  await using view = await linklessView(path);
  const target = source.snapshot.rootEntry?.type === "f" ? join(view.path, basename(source.name)) : view.path;
  const fetched = new AbortController();
  const fetching = source.backup_format === "direct"
    ? restoreSnapshot(context.repository.kopia, source.snapshot.id, target, {
      sparse: source.allocated_bytes !== undefined,
      skipExisting: stubs.length + borrowed.length > 0,
      skipOwners: squashed,
      signal: context.signal,
      onProgress: progress.update,
    }).catch(blameStallOn(parent))
    : extractTar(context, source, view.path, progress.update, { squashed });
  await allFinished([fetching.finally(() => fetched.abort()), keepSyncing(path, fetched.signal)]);
  // The data goes to disk while it is counted; the last sync then has only what the sidecar changed.
  await allFinished([syncFilesystem(path), checkTotals(path, source, context.signal)]);
  await applySidecar(context.reporter, path, source, squashed);
  await syncFilesystem(path);
  return path;
}

/** The name of the one entry in a directory into which a source that is one file was fetched. */
export const fetchedFileName = guarded("fetchedFileName", (fetched, sourceName: string): Raw => {
  using directory = openDirectory(fetched);
  const [file, ...more] = unpack(packDirectory(directory));
  if (file?.type === "file" && more.length === 0) return file.name;
  throw new Failure(`The point does not hold ${sourceName} as one file`, "Pick another point with --at.");
});

async function checkTotals(path: string, { name, totals }: SavedSource, signal: AbortSignal): Promise<void> {
  const pace = (): void => signal.throwIfAborted();
  if (!totals || sameTotals(totalsOf(await listTree(path, WHOLE, { pace })), totals)) return;
  throw new Failure(
    `What was fetched of ${name} is not what was saved`,
    `Nothing was replaced. Run "kopi-docka verify".`,
  );
}

/** Writing out while Kopia still works leaves little for the last sync. */
async function keepSyncing(path: string, until: AbortSignal): Promise<void> {
  while (true) {
    await sleep(SYNC_INTERVAL_MS, until).catch((error: unknown) => {
      if (!until.aborted) throw error;
    });
    if (until.aborted) return;
    await syncFilesystem(path);
  }
}
