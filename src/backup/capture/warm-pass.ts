// Lets Kopia read a source where it lies, and notes which paths that snapshot cannot be trusted for.
import { allFinished } from "../../host/concurrency.ts";
import { guarded } from "../../host/guard/guarded.ts";
import { unlessGone } from "../../host/libc.ts";
import type { Raw } from "../../host/raw-path.ts";
import { blameStallOn, KopiaError } from "../../kopia/kopia-error.ts";
import type { SnapshotRequest } from "../../kopia/snapshots.ts";
import { loadListing } from "../../points/listing-store.ts";
import { PLACEHOLDER_SUFFIX } from "../../points/sidecar.ts";
import { count, sum } from "../../quantities.ts";
import { type Attributes, readAttributes } from "../../tree/attributes.ts";
import { Cursor } from "../../tree/cursor.ts";
import { type Entry, statEntry } from "../../tree/entry.ts";
import { linklessView } from "../../tree/linkless-view.ts";
import { type Listing, listTree, type Pace, pathsIn, totalsOf } from "../../tree/listing.ts";
import type { Part } from "../part-store.ts";
import type { CaptureKind } from "../plan/capture-choice.ts";
import { busyFiles } from "./busy-files.ts";
import { type CaptureTask, CaptureUnsuitable, sourceTags, type Step } from "./capture.ts";
import type { Baseline } from "./changes.ts";
import { ignoreRules, unreadablePaths } from "./ignore-rules.ts";
import { isQuickerToSpool, scopeMark, sinceLastPart } from "./last-part.ts";
import type { LiveTree } from "./live-tree.ts";
import type { Spool } from "./spool.ts";
import { staleInCache } from "./stale-cache.ts";
import { directoriesWithDeadEntries, pathsKopiaFailedOn } from "./unreadable-to-kopia.ts";

/** A spooled file takes a block, and a look in the window. */
const BYTES_PER_ENTRY = 4096;
const MANY_CHANGES = 100_000;

/** A snapshot that has most of the source. Entries that did not change since `listing` are taken from it. */
export interface WarmPass {
  listing: Listing;
  part: Part;
  attributes: Map<Raw, Attributes>;
  /** Paths that it does not hold, or holds stale. Everything below them counts too. */
  unusable: Set<Raw>;
  /** From the last backup: see `StoredListing`. */
  changedAtStop: Raw[];
  /** Set where `part` is an earlier backup's, and Kopia has read nothing now. */
  earlier?: Baseline;
}

/** A name that Kopia takes for a placeholder came after the listing, so no rule kept it out, and Kopia gave up. */
export class PlaceholderAppeared extends CaptureUnsuitable {}

export interface WarmOptions {
  /**
   * Files that Kopia's cache would get wrong are left for the spool, up to this many bytes. Past that, or without it,
   * Kopia reads everything.
   */
  staleAllowance: number | undefined;
  /** For a running source: the spool to which restless files are left, if it has room for them. */
  spool?: Spool;
  /** For a running source: it may know a better way to its attributes. */
  live?: LiveTree;
  /** The capture to fall back to if a placeholder's name appears. */
  fallback: CaptureKind;
}

/** Returns undefined where Kopia may not even read the top directory. */
export async function warmPass(
  task: CaptureTask,
  listing: Listing,
  options: WarmOptions,
  step: Step,
): Promise<WarmPass | undefined> {
  const { store, kopiaSource: source, reporter, source: { name } } = task;
  const { staleAllowance, spool, live } = options;
  if (task.scope.only !== undefined) return undefined;
  await using view = await linklessView(task.root);
  const unreadable = new Set([...unreadablePaths(listing), ...await directoriesWithDeadEntries(task, listing, view)]);
  if (unreadable.has("")) return undefined;
  const stored = await loadListing(store.repository, source, listing);
  const last = stored && staleAllowance !== undefined ? store.newestIfPart(source, stored.part) : undefined;
  const since = stored && last && spool && !live?.attributes && stored.scope === scopeMark(task.scope)
    ? sinceLastPart(listing, stored, last.root)
    : undefined;
  const restless = stored && spool ? busyFiles(listing, stored) : undefined;
  const spooled = new Set(restless && await spool?.shortfall(restless.values()) === 0 ? restless.keys() : []);
  if (spooled.size > 0) reporter.debug(`${name}: ${count(spooled.size, "file")} left to the spool`);
  // An entry that has not changed has no attributes unless it had them then. No listing has the top itself.
  const withAttributes = since && stored?.withAttributes && since.changed.size < MANY_CHANGES
    ? ["", ...stored.withAttributes, ...since.changed.keys()]
    : undefined;
  const attributesNow = (): Promise<Map<Raw, Attributes>> =>
    withAttributes
      ? readSomeAttributes(task.root, withAttributes, step.pace)
      : live?.attributes?.(step.pace) ?? readAllAttributes(task.root, listing, step.pace);
  const common = { listing, changedAtStop: stored?.changedAtStop ?? [] };

  if (since && last && unreadable.size === 0 && await maySkipWalk(task, listing, since.changed, spooled, spool)) {
    reporter.debug(`${name}: ${count(since.changed.size, "change")} since the last backup, so Kopia does not walk it`);
    return { ...common, part: last, attributes: await attributesNow(), unusable: new Set(), earlier: since.baseline };
  }

  const stale = stored && last ? await staleInCache(listing, stored, step.pace) : undefined;
  const rehash = !stale ||
    stale.size > 0 && sum(stale.values().map(({ size }) => size + BYTES_PER_ENTRY)) > (staleAllowance ?? 0);
  reporter.debug(`${name}: Kopia reads ${rehash ? "every file" : "what changed"}`);
  const skipped = unreadable.union(spooled);
  const saving = letKopiaRead(task, listing, { directory: view.path, rehash }, skipped, options.fallback, step);
  const reading = attributesNow();
  await allFinished<unknown>([saving, reading]);
  const part = await saving;
  const unread = await pathsKopiaFailedOn(task, listing, part.root, step.signal);
  const unusable = new Set([...skipped, ...unread, ...rehash ? [] : stale.keys()]);
  return { ...common, part, attributes: await reading, unusable };
}

function letKopiaRead(
  task: CaptureTask,
  listing: Listing,
  content: SnapshotRequest["content"],
  skipped: Set<Raw>,
  fallback: CaptureKind,
  { signal, pace }: Step,
): Promise<Part> {
  const { size } = totalsOf(listing);
  return task.store.save(`Reading ${task.source.name}`, size, {
    source: task.kopiaSource,
    tags: sourceTags(task, size, "direct"),
    content,
    ignore: ignoreRules(listing, task.scope, skipped),
    acceptUnreadable: true,
    signal,
  }).catch(blameStallOn(task.root)).catch(async (error: unknown) => {
    if (!await metPlaceholder(error, task, listing, pace)) throw error;
    const message = `A name ending in ${PLACEHOLDER_SUFFIX} appeared in ${task.source.name} while Kopia read it`;
    throw new PlaceholderAppeared(message, fallback);
  });
}

async function maySkipWalk(
  { staysDown }: CaptureTask,
  listing: Listing,
  changed: Map<Raw, Entry>,
  busy: Set<Raw>,
  spool: Spool | undefined,
): Promise<boolean> {
  if (changed.keys().every((path) => busy.has(path))) return true;
  // Where the unit stays down after the window, assembling would add to its downtime.
  return !staysDown && isQuickerToSpool(listing, changed, busy) && await spool?.shortfall(changed.values()) === 0;
}

/** Kopia often names only the innermost cause, such as "no such file", so the source is looked at too. */
async function metPlaceholder(
  error: unknown,
  { root, scope }: CaptureTask,
  earlier: Listing,
  pace: Pace,
): Promise<boolean> {
  if (!(error instanceof KopiaError) || error.kind !== "other" || !error.stderr.includes("upload error")) return false;
  if (error.stderr.includes("shallowrestore")) return true;
  const now = unreadablePaths(await listTree(root, scope, { earlier, pace }));
  return !now.isSubsetOf(unreadablePaths(earlier));
}

export const readAllAttributes = guarded("readAllAttributes", async (root, listing: Listing, pace?: Pace) => {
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
    await pace?.();
  }
  return found;
});

async function readSomeAttributes(root: string, paths: Raw[], pace: Pace): Promise<Map<Raw, Attributes>> {
  const found = new Map<Raw, Attributes>();
  using cursor = new Cursor(root);
  for (const path of paths) {
    const attributes = unlessGone(() => readAttributes(cursor.place(path), statEntry(cursor.place(path))));
    if (attributes) found.set(path, attributes);
    await pace();
  }
  return found;
}
