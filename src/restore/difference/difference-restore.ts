// A source that is restored by its difference, from the fetch to what its undo needs.
import { join } from "node:path";
import type { FullContext } from "../../context.ts";
import { keepListing, keepSidecar } from "../../journal/replaced/kept-details.ts";
import type { Sides } from "../../journal/restore/swap.ts";
import type { Kept, Swap } from "../../journal/state.ts";
import { storeListing } from "../../points/listing-store.ts";
import type { SavedSource } from "../../points/restore-point.ts";
import { type Scope, WHOLE } from "../../tree/exclusion.ts";
import { type Listing, listTree } from "../../tree/listing.ts";
import { makeDirectoryIn } from "../../tree/names.ts";
import type { Lend } from "../fetch/shared-inodes.ts";
import { withMounts } from "../replace/plan-swap.ts";
import type { DifferencePlan } from "./comparison.ts";
import type { Difference } from "./difference.ts";
import { restoredListingOf } from "./known-state.ts";
import { restoredListing } from "./restored-listing.ts";
import { SparseSwap } from "./sparse-swap.ts";

export class DifferenceRestore implements Disposable {
  /** What the undo must know, if the swap that was planned last leaves anything in place. */
  kept: Kept | undefined;
  private readonly swap: SparseSwap;
  private fetched: Listing | undefined;

  constructor(
    private readonly context: FullContext,
    private readonly source: SavedSource,
    private readonly sides: Sides,
    private readonly scope: Scope,
    private readonly plan: DifferencePlan,
  ) {
    const { comparison } = plan;
    this.swap = new SparseSwap(context, {
      name: source.name,
      sides,
      scope,
      spared: source.spared ?? [],
      compare: (present) => comparison.compare(comparison.assess(present)),
      openRepository: () => Promise.resolve(context),
      onPlanned: (difference, swap) => this.record(difference, swap),
    });
  }

  async fetch(lend?: Lend): Promise<void> {
    const { sides: { work, from }, plan: { difference } } = this;
    await makeDirectoryIn(work, from);
    const wanted = new Set(difference.entries.map(({ path }) => path));
    await this.swap.prepare(difference, new Set(await lend?.(join(work, from), (path) => wanted.has(path))));
    this.swap.startThreads();
  }

  [Symbol.dispose](): void {
    this.swap[Symbol.dispose]();
  }

  planSwap(): Promise<Swap> {
    return this.swap.plan();
  }

  private async record(difference: Difference, swap: Swap): Promise<void> {
    const { source: { sidecar, part, snapshot: { rootEntry: root } }, sides: { target, work, from } } = this;
    this.fetched = await listTree(join(work, from), WHOLE, { earlier: this.fetched });
    const listing = restoredListing(part, this.fetched, { difference, swap });
    await storeListing(this.context.repository, restoredListingOf(target), listing);
    if (difference.unchanged.size === 0 || !sidecar || !root) return void (this.kept = undefined);
    await Promise.all([keepListing(work, listing), this.kept ?? keepSidecar(work, sidecar)]);
    const { outgoing, incoming, staying } = swap;
    this.kept = { part, root, outgoing, incoming, staying, without: (await withMounts(target, this.scope)).without };
  }
}
