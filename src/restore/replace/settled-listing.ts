// A rename moves an entry's change time, so a restore's listing does not know what it has swapped in. Where nothing is
// started afterwards, as between the rounds of a move, the target is listed again, and the next restore reads nothing.
import { join } from "node:path";
import type { RepositoryContext } from "../../context.ts";
import { pacer, sleep } from "../../host/concurrency.ts";
import { unlessGone } from "../../host/libc.ts";
import type { Raw } from "../../host/raw-path.ts";
import type { Swap } from "../../journal/state.ts";
import { loadListing, MANY_WITH_ATTRIBUTES, storeListing } from "../../points/listing-store.ts";
import type { SavedSource } from "../../points/restore-point.ts";
import { readAttributes } from "../../tree/attributes.ts";
import { Cursor } from "../../tree/cursor.ts";
import { type Entry, sameVersion } from "../../tree/entry.ts";
import type { Scope } from "../../tree/exclusion.ts";
import { reliableFilesystem } from "../../tree/filesystem.ts";
import { isSmall, listTree, omittedPaths, trustedBefore } from "../../tree/listing.ts";
import { entryAt } from "../../tree/names.ts";
import { judgeEntries, restoredListingOf } from "../difference/known-state.ts";
import { withMounts } from "./plan-swap.ts";

/** Longer than the step of a filesystem's clock, so that the renames are in the listing's trusted past. */
const TICK_MS = 30;

/** Call it before the swap, and what it returns after the swap. */
export function prepareSettling(
  context: RepositoryContext,
  { part, parts, underlays, totals, shape }: SavedSource,
  scope: Scope,
  { target, work, from, incoming }: Swap,
): (() => Promise<void>) | undefined {
  if (parts || underlays || shape !== "directory" || !totals || isSmall(totals) || !reliableFilesystem(target)) return;
  using fetched = new Cursor(join(work, from));
  const renamed = new Map(incoming.map((path) => [path, entryAt(fetched.place(path))]));
  return () => listAgain(context, part, target, scope, renamed);
}

async function listAgain(
  { repository, signal }: RepositoryContext,
  part: string,
  target: string,
  scope: Scope,
  renamed: Map<Raw, Entry | undefined>,
): Promise<void> {
  const stored = await loadListing(repository, restoredListingOf(target));
  if (stored?.part !== part) return;
  await sleep(TICK_MS, signal);
  const pace = pacer(signal);
  const present = await listTree(target, await withMounts(target, scope), { pace });
  const wasUnsure = new Set(stored.unsure);
  const unsure = omittedPaths(present).map(([path]) => path).toArray();
  const withAttributes: Raw[] = [];
  using cursor = new Cursor(target);
  for (const directory of present.directories.values()) {
    for (const [path, entry, isKnown] of judgeEntries(directory, stored, wasUnsure)) {
      const before = renamed.get(path);
      if (!isKnown && !(before && sameVersion({ ...before, ctime: entry.ctime }, entry))) unsure.push(path);
      if (unlessGone(() => readAttributes(cursor.place(path), entry))) withAttributes.push(path);
    }
    await pace();
  }
  await storeListing(repository, restoredListingOf(target), {
    part,
    packings: new Map(present.directories.entries().map(([path, { contents }]) => [path, contents.packed])),
    unsure,
    changedAtStop: [],
    withAttributes: withAttributes.length < MANY_WITH_ATTRIBUTES ? withAttributes : undefined,
    trustedBefore: trustedBefore(present),
  });
}
