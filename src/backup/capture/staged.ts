import { type Raw, toText } from "../../host/raw-path.ts";
import { count, formatBytes, sum } from "../../quantities.ts";
import { type Entry, sameVersion } from "../../tree/entry.ts";
import { roomAt, syncFilesystem } from "../../tree/filesystem.ts";
import { isSmall, type Listing, nowInNanoseconds, SECOND, totalsOf, trustedBefore } from "../../tree/listing.ts";
import { RenameWatch } from "../../tree/rename-watch.ts";
import { type Capture, type Captured, type CaptureTask, CaptureUnsuitable, type Step } from "./capture.ts";
import { LARGE_FILE_BYTES } from "./large-files.ts";
import type { LiveTree } from "./live-tree.ts";
import { openSpool } from "./spool-place.ts";
import type { Spool } from "./spool.ts";
import { TreeCapture } from "./tree-capture.ts";
import { PlaceholderAppeared, type WarmPass, warmPass } from "./warm-pass.ts";
import { FOR_EVER } from "./write-barrier.ts";

const WARM_ATTEMPTS = 3;
const MOST_ROUNDS = 5;
/** A round this short leaves too little behind for another to be worth it. */
const SHORT_ROUND_MS = 250;
const FRESH_LISTING = SECOND * 3n / 4n;
const LEAST_STALE_ALLOWANCE = 64e6;

/** Kopia reads the running source; the window only lists it again and spools what has just changed. */
export async function stagedCapture(task: CaptureTask, live: LiveTree, step: Step): Promise<Capture> {
  await using resources = new AsyncDisposableStack();
  const { root, reporter } = task;
  resources.use(live);
  const spool = await openSpool(task, true, resources);
  const watch = resources.use(new RenameWatch());
  const first = await readAhead(task, live, spool, watch, step);
  const { warm } = first;
  let { listing } = first;
  let quietBefore = trustedBefore(listing);
  const tree = new TreeCapture(task, "staged", spool, warm, quietBefore, live);
  let beforeStop = listing;
  let changedAtStop: Raw[] = [];

  const round = async ({ pace }: Step): Promise<Map<Raw, Entry>> => {
    listing = await live.list({ earlier: listing, pace });
    return tree.missing(listing, watch.movedDirectories());
  };
  const owned = resources.move();
  return {
    async catchUp(step): Promise<void> {
      // What changed at the last stop probably will again. Spooled now, it is only patched in the window.
      const expected = live.filesAt(warm?.changedAtStop ?? []);
      // Only a warm pass has had a barrier before it.
      const quiet = warm ? quietBefore : 0n;
      if (await spool.shortfall(expected.values()) === 0) await tree.take(expected, quiet, false, step);
      for (let rounds = 0, lastMs = Infinity; rounds < MOST_ROUNDS; rounds++) {
        // So soon after the first, another listing would find next to nothing.
        const isFresh = rounds === 0 && nowInNanoseconds() - listing.takenAt < FRESH_LISTING;
        const missing = isFresh ? tree.missing(listing, watch.movedDirectories()) : await round(step);
        tree.tidy(expected.values());
        if (missing.size === 0) break;
        const startedAt = performance.now();
        await live.barrier(listing);
        await tree.take(missing, quietBefore = trustedBefore(listing), false, step);
        await syncFilesystem(spool.path);
        const tookMs = performance.now() - startedAt;
        if (tookMs < SHORT_ROUND_MS || tookMs > lastMs * 0.7) break;
        lastMs = tookMs;
      }
      await tree.requireRoomToAssemble(listing);
      await live.beforeStop?.(listing);
      // Stopping a container syncs its filesystem, so pages left dirty now would be written in the window.
      await syncFilesystem(root);
    },
    async freeze(step): Promise<void> {
      beforeStop = listing;
      const missing = await round(step);
      watch.giveUp();
      if (task.still) live.confirmWhole?.();
      await tree.take(missing, FOR_EVER, true, step);
      changedAtStop = [...missing].filter(([, { size }]) => size >= LARGE_FILE_BYTES).map(([path]) => path);
      const bytes = formatBytes(sum(missing.values().map(({ size }) => size)));
      reporter.debug(`${task.source.name}: ${count(missing.size, "entry", "entries")} (${bytes}) taken in the window`);
    },
    async finish(step): Promise<Captured> {
      await live.afterStart?.(step.pace);
      live[Symbol.dispose]();
      if (task.still) checkAgainstChangeTimes(task, beforeStop, listing);
      return await tree.commit(listing, step, { trustedBefore: quietBefore, changedAtStop });
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

/** The first listing, and a warm pass unless the source is small. */
async function readAhead(
  task: CaptureTask,
  live: LiveTree,
  spool: Spool,
  watch: RenameWatch,
  step: Step,
): Promise<{ listing: Listing; warm?: WarmPass }> {
  for (let attempt = 1;; attempt++) {
    const listing = await live.list({
      pace: step.pace,
      onOpen: (path, directory) => watch.add(path, directory),
    });
    if (isSmall(totalsOf(listing))) return { listing };
    await live.barrier(listing);
    await live.beforeWarmPass?.(step.signal);
    const staleAllowance = Math.min(
      Math.max(LEAST_STALE_ALLOWANCE, totalsOf(listing).size / 20),
      await roomAt(spool.path) / 2,
    );
    try {
      return {
        listing,
        warm: await warmPass(task, listing, { staleAllowance, spool, live, fallback: "direct" }, step),
      };
    } catch (error) {
      if (!(error instanceof PlaceholderAppeared) || attempt === WARM_ATTEMPTS) throw error;
      task.reporter.debug(`${error.message}; listing it again`);
    }
  }
}

/** A directory cannot gain or lose a name without its ctime moving. If it seems to have, one listing is wrong. */
function checkAgainstChangeTimes({ source }: CaptureTask, before: Listing, after: Listing): void {
  const quietBefore = trustedBefore(before);
  for (const { path, entry, contents } of after.directories.values()) {
    const earlier = before.directories.get(path);
    if (!earlier || earlier.contents.packed.length === contents.packed.length) continue;
    if (!sameVersion(earlier.entry, entry) || entry.ctime >= quietBefore) continue;
    throw new CaptureUnsuitable(`Two listings of ${source.name}/${toText(path)} contradict each other`, "direct");
  }
}
