import { allFinished } from "../../host/concurrency.ts";
import { type Attributes, readAttributes } from "../../host/tree/attributes.ts";
import { Cursor } from "../../host/tree/cursor.ts";
import { unlessGone } from "../../host/tree/libc.ts";
import { linklessView } from "../../host/tree/linkless-view.ts";
import { type Listing, type Pace, pathsIn, totalsOf } from "../../host/tree/listing.ts";
import type { Raw } from "../../host/tree/raw-path.ts";
import { loadListing } from "../../points/listing-store.ts";
import { sum } from "../../quantities.ts";
import type { Part } from "../part-store.ts";
import { type CaptureTask, sourceTags, type Step } from "./capture.ts";
import { ignoreRules, unreadablePaths } from "./ignore-rules.ts";
import { staleInCache } from "./stale-cache.ts";

/** Kopia's snapshot of the source where it lies. Entries that did not change since `listing` are taken from it. */
export interface WarmPass {
  listing: Listing;
  part: Part;
  attributes: Map<Raw, Attributes>;
  /** Paths that it does not hold, or holds stale. Everything below them counts too. */
  unusable: Set<Raw>;
  /** From the last backup: see `StoredListing`. */
  changedAtStop: Raw[];
}

/**
 * Files that Kopia's cache would get wrong are left for the spool, up to `staleAllowance` bytes. Past that, or with
 * `undefined`, Kopia reads everything. Returns undefined where Kopia may not even read the top directory.
 */
export async function warmPass(
  task: CaptureTask,
  listing: Listing,
  staleAllowance: number | undefined,
  { signal, pace }: Step,
): Promise<WarmPass | undefined> {
  const { store, kopiaSource: source } = task;
  const unreadable = unreadablePaths(listing);
  if (unreadable.has("") || task.scope.only !== undefined) return undefined;
  const stored = await loadListing(store.repository, source);
  const cacheKnown = stored && staleAllowance !== undefined && stored.part === store.newest(source)?.tags.part;
  const stale = cacheKnown ? await staleInCache(listing, stored, pace) : undefined;
  const rehash = !stale || stale.size > 0 && sum(stale.values().map(({ size }) => size + 1)) > (staleAllowance ?? 0);
  task.reporter.debug(`${task.source.name}: Kopia reads ${rehash ? "every file" : "what changed"}`);

  using view = linklessView(task.root);
  const { size } = totalsOf(listing);
  const saving = store.save(`Reading ${task.source.name}`, size, {
    source,
    tags: sourceTags(task, size, "direct"),
    content: { directory: view.path, rehash },
    ignore: ignoreRules(listing, task.scope, unreadable),
    acceptUnreadable: true,
    signal,
  });
  const reading = readAllAttributes(task.root, listing, pace);
  await allFinished<unknown>([saving, reading]);
  return {
    listing,
    part: await saving,
    attributes: await reading,
    unusable: new Set([...unreadable, ...rehash ? [] : stale.keys()]),
    changedAtStop: stored?.changedAtStop ?? [],
  };
}

async function readAllAttributes(root: string, listing: Listing, pace: Pace): Promise<Map<Raw, Attributes>> {
  const found = new Map<Raw, Attributes>();
  // On a host with SELinux, every file has the same few labels.
  const shared = new Map<string, Attributes>();
  using cursor = new Cursor(root);
  for (const directory of listing.directories.values()) {
    for (const [path, entry] of pathsIn(directory)) {
      const attributes = unlessGone(() => readAttributes(cursor.place(path), entry));
      if (!attributes) continue;
      const key = JSON.stringify(attributes);
      found.set(path, shared.get(key) ?? attributes);
      if (!shared.has(key)) shared.set(key, attributes);
    }
    await pace();
  }
  return found;
}
