// A swap of only what differs. It is made ready while the unit runs, and checked against a new listing once it has stopped.
import { join } from "node:path";
import type { RepositoryContext } from "../../context.ts";
import type { Reporter } from "../../events.ts";
import { allFinished } from "../../host/concurrency.ts";
import { disk } from "../../host/disk.ts";
import { childPath, parentPath, type Raw } from "../../host/raw-path.ts";
import type { Sides } from "../../journal/restore/swap.ts";
import type { Swap } from "../../journal/state.ts";
import { sameVersion } from "../../tree/entry.ts";
import type { Scope } from "../../tree/exclusion.ts";
import { syncFilesystem } from "../../tree/filesystem.ts";
import { type Directory, type Listing, listTree } from "../../tree/listing.ts";
import { differingEntries } from "../../tree/packing-difference.ts";
import { ParallelComparison } from "../../tree/parallel-comparison.ts";
import { planSwap, withMounts } from "../replace/plan-swap.ts";
import type { Compare, Difference } from "./difference.ts";
import { fetchEntries } from "./fetch-entries.ts";

export interface SparseRequest {
  /** The source's name. */
  name: string;
  sides: Sides;
  scope: Scope;
  spared: string[];
  compare: Compare;
  openRepository(): Promise<RepositoryContext>;
  /** Runs whenever there is a new plan, before it is used. */
  onPlanned?(difference: Difference, swap: Swap): Promise<void>;
}

export class SparseSwap implements Disposable {
  private readonly fetched = new Set<Raw>();
  private planned: { difference: Difference; swap: Swap } | undefined;
  private threads: ParallelComparison | undefined;

  constructor(
    private readonly context: { reporter: Reporter; signal: AbortSignal },
    private readonly request: SparseRequest,
  ) {}

  /** Fetches what differs, and plans the renames. */
  async prepare(known?: Difference, borrowed?: Set<Raw>): Promise<Swap> {
    const { name, sides, scope, spared, compare, openRepository, onPlanned } = this.request;
    const difference = known ?? await compare(await this.list());
    const side = join(sides.work, sides.from);
    const entries = difference.entries.filter(({ path }) => !this.fetched.has(path));
    await disk.mkdir(side, { recursive: true, mode: 0o700 });
    const { directories } = difference;
    await fetchEntries(openRepository, this.context.reporter, {
      name,
      target: sides.target,
      side,
      directories,
      entries,
      borrowed,
    });
    for (const { path } of entries) this.fetched.add(path);
    const syncing = syncFilesystem(side);
    const planning = planSwap(sides, scope, spared, difference).then(async (swap) => {
      await onPlanned?.(difference, swap);
      return swap;
    });
    await allFinished<unknown>([syncing, planning]);
    this.planned = { difference, swap: await planning };
    return this.planned.swap;
  }

  /** Makes the next `plan` quick where the target is large. It takes a disposal. */
  startThreads(): void {
    if (!this.planned) return;
    const onError = (message: string): void => this.context.reporter.debug(`Listing alone: ${message}`);
    this.threads = new ParallelComparison(this.request.sides.target, this.planned.difference.present, onError);
  }

  [Symbol.dispose](): void {
    this.threads?.[Symbol.dispose]();
  }

  /** The renames for the target as it is now. What has changed since the last plan is fetched first. */
  async plan(): Promise<Swap> {
    const present = await this.list();
    if (this.planned && stillHolds(this.planned.swap, this.planned.difference.present, present)) {
      return this.planned.swap;
    }
    return await this.prepare(await this.request.compare(present));
  }

  private async list(): Promise<Listing> {
    const { sides: { target }, scope } = this.request;
    const pace = (): void => this.context.signal.throwIfAborted();
    using threads = this.threads;
    this.threads = undefined;
    const options = { earlier: this.planned?.difference.present, knownUnchanged: threads?.begin(), pace };
    return await listTree(target, await withMounts(target, scope), options);
  }
}

/** Whether only such files have been written as go anyway, or are none of the source's. */
function stillHolds(swap: Swap, earlier: Listing, later: Listing): boolean {
  const outgoing = new Set(swap.outgoing);
  const staying = new Set(swap.staying.map(({ path }) => path));
  const goes = (path: Raw): boolean =>
    path !== "" && (outgoing.has(path) || !staying.has(path) && goes(parentPath(path)));
  return later.directories.values().every((directory) => {
    const before = earlier.directories.get(directory.path);
    if (!before || !sameVersion(before.entry, directory.entry)) return false;
    if (before.contents === directory.contents) return true;
    return before.contents.packed.length === directory.contents.packed.length &&
      writtenIn(before, directory).every(goes);
  });
}

function writtenIn(before: Directory, { path, contents }: Directory): Raw[] {
  return differingEntries(before.contents.packed, contents.packed).flatMap(({ before: earlier, now }) => {
    if (!now || now.type === "directory" || contents.omitted.has(now.name)) return [];
    return earlier && sameVersion(earlier, now) ? [] : childPath(path, now.name);
  });
}
