import { basename, join } from "node:path";
import type { RepositoryContext } from "../context.ts";
import { Failure } from "../errors.ts";
import { allFinished, sleep } from "../host/concurrency.ts";
import { feed, killGroup, onAbort, spawnChild } from "../host/process.ts";
import { openDirectory } from "../host/tree/cursor.ts";
import { syncFilesystem } from "../host/tree/filesystem.ts";
import { linklessView } from "../host/tree/linkless-view.ts";
import { listTree, sameTotals, totalsOf } from "../host/tree/listing.ts";
import { makeDirectory } from "../host/tree/names.ts";
import { restoreSnapshot } from "../kopia/snapshots.ts";
import { readTar } from "../points/legacy/tar-check.ts";
import type { SavedSource } from "../points/recipe.ts";
import { applySidecar } from "./sidecar.ts";

const SYNC_INTERVAL_MS = 300;
const TAR_FLAGS = ["--extract", "--preserve-permissions", "--same-owner", "--numeric-owner", "--xattrs"]
  .concat(
    "--xattrs-include=*",
    "--acls",
    "--delay-directory-restore",
    "--warning=no-timestamp",
    "--blocking-factor=512",
  );

/**
 * Writes a source, exactly as it was saved, into the new directory `name` of `parent` (a path with no links), checks
 * it and syncs it. A source that is one file becomes the only entry of that directory.
 */
export async function fetchSource(
  context: RepositoryContext,
  source: SavedSource,
  parent: string,
  name: string,
): Promise<string> {
  const path = join(parent, name);
  using directory = openDirectory(parent);
  makeDirectory({ directory, name });
  using progress = context.reporter.progress(`Fetching ${source.name}`, source.size_bytes);
  using view = linklessView(path);
  const target = source.snapshot.rootEntry?.type === "f" ? join(view.path, basename(source.name)) : view.path;
  const fetched = new AbortController();
  const fetching = source.backup_format === "direct"
    ? restoreSnapshot(context.repository.kopia, source.snapshot.id, target, {
      sparse: source.allocated_bytes !== undefined,
      signal: context.signal,
      onProgress: progress.update,
    })
    : extractTar(context, source, view.path, progress.update);
  await allFinished([fetching.finally(() => fetched.abort()), keepSyncing(path, fetched.signal)]);
  if (source.totals) {
    const listing = await listTree(path, { exclude_patterns: [], without: [] });
    if (!sameTotals(totalsOf(listing), source.totals)) {
      throw new Failure(
        `What was fetched of ${source.name} is not what was saved`,
        `Nothing was replaced. Run "kopi-docka verify".`,
      );
    }
  }
  const unsupported = await applySidecar(path, source);
  if (unsupported.length > 0) warnOfAttributes(context, source, unsupported.slice(0, 5).join(", "));
  await syncFilesystem(path);
  return path;
}

/** Refusing would keep people from their data, on whatever disk they could find. */
function warnOfAttributes({ reporter }: RepositoryContext, source: SavedSource, which: string): void {
  reporter.warning(
    `${source.name} is restored without attributes that this filesystem cannot hold: ${which}`,
    "Restore it to ext4, XFS or btrfs to get them.",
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

/** GNU tar refuses `..` in names, and makes links that could lead outside only after all else. */
export async function extractTar(
  context: RepositoryContext,
  source: SavedSource,
  directory: string,
  onProgress: (doneBytes: number) => void,
  members: string[] = [],
): Promise<void> {
  const { repository, signal } = context;
  const args = [...TAR_FLAGS, "--read-full-records", "--ignore-zeros", "--file=-", `--directory=${directory}`].concat(
    "--no-unquote",
    "--",
    members,
  );
  const tar = spawnChild("tar", { args, clearEnv: true, stdin: "piped", stdout: "null", stderr: "piped" });
  using _abort = onAbort(signal, () => killGroup(tar));
  const complaints = new Response(tar.stderr).text();
  async function* counted(): AsyncGenerator<Uint8Array> {
    let done = 0;
    for await (const chunk of readTar(repository, source.snapshot, signal)) {
      onProgress(done += chunk.length);
      yield chunk;
    }
  }
  await allFinished<unknown>([feed(tar, counted()), complaints]);
  signal.throwIfAborted();
  // tar only warns when it cannot set an attribute.
  const lines = (await complaints).trim().split("\n");
  const isUnsupported = (line: string): boolean => line.endsWith("Operation not supported");
  const [unsupported] = lines.filter(isUnsupported);
  if (unsupported) warnOfAttributes(context, source, unsupported);
  const said = lines.filter((line) => !isUnsupported(line)).slice(0, 3).join("; ");
  if ((await tar.status).success && !/Cannot /.test(said)) return;
  throw new Failure(
    `tar could not unpack ${source.name}: ${said || "it was killed"}`,
    "Nothing was replaced. Check that disk, or pick another point with --at.",
  );
}
