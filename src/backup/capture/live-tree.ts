// What the staged capture asks of a running source, and the answer for one that lies on a single local disk.
import { unlessGone } from "../../host/libc.ts";
import { type Raw, toText } from "../../host/raw-path.ts";
import type { Attributes } from "../../tree/attributes.ts";
import { Cursor } from "../../tree/cursor.ts";
import type { Entry } from "../../tree/entry.ts";
import { FedListing } from "../../tree/fed-listing.ts";
import { type Listing, type ListOptions, listTree, type Pace, totalsOf } from "../../tree/listing.ts";
import { entryAt } from "../../tree/names.ts";
import { ParallelComparison } from "../../tree/parallel-comparison.ts";
import { type CaptureTask, CaptureUnsuitable } from "./capture.ts";
import { writeBarrier } from "./write-barrier.ts";

/** The methods that take a listing want the newest. */
export interface LiveTree extends Disposable {
  list(options: Omit<ListOptions, "knownUnchanged">): Promise<Listing>;
  /** The last work before the stop, to make the next listing quick. */
  beforeStop?(listing: Listing): Promise<void>;
  /** The first work after the start: throws if the listing of the window may be wrong. */
  afterStart?(pace: Pace): Promise<void>;
  /** See `writeBarrier`. */
  barrier(listing: Listing): Promise<void>;
  /** Those of the paths that are regular files now. */
  filesAt(paths: Raw[]): Map<Raw, Entry>;
  /** The rest is for a source that we read elsewhere than Kopia does. After this, Kopia sees what was listed. */
  beforeWarmPass?(signal: AbortSignal): Promise<void>;
  attributes?(pace: Pace): Promise<Map<Raw, Attributes>>;
  /** The entries, by the directory from which they are to be read. */
  locate?(entries: Map<Raw, Entry>): Map<string, Map<Raw, Entry>>;
  /** For a stopped source: throws if the newest listing may have missed an entry. */
  confirmWhole?(): void;
}

/** With fewer entries than this, a source is listed before the engine has finished a stop. */
const ENTRIES_WORTH_A_FEED = 100_000;

/**
 * `mayUseFeed` is for a unit's first try, with a window that ends all containers that write there and starts them
 * again. A feed begins with each listing that has an `earlier` one, and serves the listing after `beforeStop`.
 */
export function localTree({ root, scope, reporter, source }: CaptureTask, mayUseFeed: boolean): LiveTree {
  let comparison: ParallelComparison | undefined;
  let fed: FedListing | undefined;
  let isStopping = false;
  const isWorthFeeding = (listing: Listing): boolean => {
    const { files, symlinks, dirs } = totalsOf(listing);
    return mayUseFeed && files + symlinks + dirs >= ENTRIES_WORTH_A_FEED;
  };
  return {
    async list(options): Promise<Listing> {
      const { earlier, pace } = options;
      if (!isStopping) {
        fed?.[Symbol.dispose]();
        fed = earlier && isWorthFeeding(earlier) ? await FedListing.start(root, scope) : undefined;
      } else if (fed) {
        const listing = await fed.list(pace);
        reporter.debug(`${source.name} is listed ${listing ? "by a change feed" : `in full, because ${fed.doubt}`}`);
        if (listing) return listing;
      }
      return await listTree(root, scope, { ...options, knownUnchanged: comparison?.begin() });
    },
    async beforeStop(listing): Promise<void> {
      await fed?.beforeStop(listing);
      isStopping = true;
      if (fed && !fed.doubt) return;
      comparison = new ParallelComparison(root, listing, (message) => reporter.debug(`Listing alone: ${message}`));
    },
    async afterStart(pace): Promise<void> {
      const missed = await fed?.findMissed(pace);
      if (fed?.doubt) reporter.debug(`The change feed of ${source.name} has ended, because ${fed.doubt}`);
      if (missed === undefined) return;
      throw new CaptureUnsuitable(
        `${source.name}/${toText(missed)} has changed unseen, perhaps before the containers were started`,
        "snapshot",
        "Something else writes there. Exclude that path, or stop that program in a hook.",
      );
    },
    barrier: (listing) => writeBarrier(root, listing),
    filesAt: (paths) => filesAt(root, paths),
    [Symbol.dispose](): void {
      comparison?.[Symbol.dispose]();
      fed?.[Symbol.dispose]();
    },
  };
}

export function filesAt(root: string, paths: Raw[]): Map<Raw, Entry> {
  using cursor = new Cursor(root);
  return new Map(paths.flatMap((path) => {
    const entry = unlessGone(() => entryAt(cursor.place(path)));
    return entry?.type === "file" ? [[path, entry] as const] : [];
  }));
}
