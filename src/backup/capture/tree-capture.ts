import { join } from "node:path";
import { allFinished } from "../../host/concurrency.ts";
import { ERRNO, SystemError } from "../../host/libc.ts";
import { type Raw, toText } from "../../host/raw-path.ts";
import { randomId } from "../../host/state.ts";
import { KopiaError } from "../../kopia/kopia-error.ts";
import { writeRootPlaceholder } from "../../kopia/snapshots.ts";
import { sidecarFile } from "../../points/layout.ts";
import { saveListing } from "../../points/listing-store.ts";
import { count, formatBytes, sum } from "../../quantities.ts";
import type { Entry } from "../../tree/entry.ts";
import { linklessView } from "../../tree/linkless-view.ts";
import { type Listing, omittedPaths, sameTotals, totalsOf } from "../../tree/listing.ts";
import type { Part } from "../part-store.ts";
import type { CaptureKind } from "../plan/capture-choice.ts";
import { Assembly, entriesToAssemble } from "./assembly.ts";
import { type Captured, type CaptureTask, CaptureUnsuitable, sourceTags, type Step } from "./capture.ts";
import { changedEntries } from "./changes.ts";
import { scopeMark } from "./last-part.ts";
import type { LiveTree } from "./live-tree.ts";
import { writeSidecar } from "./sidecar-writer.ts";
import type { Spool } from "./spool.ts";
import type { WarmPass } from "./warm-pass.ts";

export function socketsIn(listing: Listing): string[] {
  return omittedPaths(listing).filter(([, omission]) => omission === "socket").map(([path]) => toText(path)).toArray();
}

/**
 * A source as a warm pass plus a spool with all that the warm pass cannot supply. Every capture that stores a
 * directory is this; they differ in when they take each step.
 */
export class TreeCapture {
  private changed = new Map<Raw, Entry>();
  private unsure: Raw[] = [];

  constructor(
    private readonly task: CaptureTask,
    private readonly kind: CaptureKind,
    readonly spool: Spool,
    private readonly warm: WarmPass | undefined,
    /** The warm pass holds the listed version of entries with an earlier ctime. */
    private readonly warmTrustedBefore: bigint,
    private readonly live?: LiveTree,
  ) {}

  /** The entries of a new listing that neither the warm pass nor the spool holds yet. */
  missing(listing: Listing, moved: Set<Raw> | undefined): Map<Raw, Entry> {
    const { warm, warmTrustedBefore: trustedBefore } = this;
    this.changed = changedEntries(listing, warm && (warm.earlier ?? { ...warm, trustedBefore, moved }));
    if (this.task.scope.only !== undefined) this.changed.delete("");
    return new Map(this.changed.entries().filter(([, entry]) => !this.spool.isCurrent(entry)));
  }

  /** Frees spooled entries that are no longer of use, except those of `spare`. */
  tidy(spare: Iterable<Entry>): void {
    this.spool.keepOnly([...this.changed.values(), ...spare]);
  }

  /** With `last`, these entries get saved as they are now, so in a stopped source nothing may have touched them. */
  async take(entries: Map<Raw, Entry>, trustedBefore: bigint, last: boolean, step: Step): Promise<void> {
    const { source, root, still } = this.task;
    const shortfall = await this.spool.shortfall(entries.values());
    if (shortfall > 0) throw this.noRoom(formatBytes(shortfall));
    this.unsure = [];
    for (const [from, own] of this.live?.locate?.(entries) ?? [[root, entries] as const]) {
      this.unsure = this.unsure.concat(
        await this.spool.take(from, own, trustedBefore, step.pace).catch(this.blameRoom),
      );
    }
    if (!last || !still || this.unsure.length === 0) return;
    throw new CaptureUnsuitable(
      `${source.name}/${toText(this.unsure[0] ?? "")} changed while the containers were stopped`,
      "direct",
      "Something else writes there. Exclude that path, stop that program in a hook, or set the unit to live.",
    );
  }

  /** Stores `listing`, which must be the one last given to `missing`. Without `remember`, no listing is kept. */
  async commit(
    listing: Listing,
    step: Step,
    remember?: { trustedBefore: bigint; changedAtStop: Raw[] },
  ): Promise<Captured> {
    const { task, warm, changed, spool } = this;
    const assembly = new Assembly(task, listing, changed, warm?.part);
    const id = warm && !warm.earlier && assembly.warmIsExact ? warm.part.id : randomId();
    const saving = id === warm?.part.id ? warm.part : this.save(id, assembly, listing, step).catch(this.blameLastPart);
    const writing = writeSidecar(
      join(task.recipeDirectory, sidecarFile(id)),
      listing,
      task.scope.only === undefined,
      (path, entry) => changed.has(path) ? spool.find(entry)?.attributes : warm?.attributes.get(path),
      step.pace,
    );
    await allFinished<unknown>([saving, writing]);
    const [part, { holeBytes, withAttributes }] = [await saving, await writing];
    const { size, files, symlinks, dirs } = part.root.summ ?? { size: 0, files: 0, symlinks: 0, dirs: 0 };
    const totals = { size, files, symlinks, dirs };
    const addsUp = sameTotals(totals, totalsOf(listing));
    if (task.still ? !addsUp : warm?.earlier && assembly.unsure.length > 0) {
      const message = `The snapshot of ${task.source.name} does not add up to what was listed`;
      this.blameLastPart(new CaptureUnsuitable(message, "direct"));
    }
    const unsure = [...this.unsure, ...assembly.unsure];
    const isExact = addsUp && (task.still || this.kind === "staged");
    const scope = isExact ? scopeMark(task.scope) : undefined;
    const facts = warm && remember && { ...remember, part: part.id, unsure, withAttributes, scope };
    return {
      part,
      capture: this.kind,
      format: "direct",
      sizeBytes: size,
      totals,
      allocatedBytes: holeBytes > 0 ? Math.max(0, size - holeBytes) : undefined,
      sockets: socketsIn(listing),
      onCommitted: facts && (() => saveListing(task.store.repository, task.kopiaSource, listing, facts)),
    };
  }

  /** For `listing`, which must be the one last given to `missing`. Each placeholder takes a block and an inode. */
  async requireRoomToAssemble(listing: Listing): Promise<void> {
    const entries = entriesToAssemble(listing, this.changed);
    if (!await this.spool.hasRoomForFiles(entries)) throw this.noRoom(`room for ${count(entries, "small file")}`);
  }

  private noRoom(amount: string): CaptureUnsuitable {
    return new CaptureUnsuitable(
      `The disk of ${this.spool.path} lacks ${amount} to stage ${this.task.source.name}`,
      this.kind === "staged" ? "direct" : "stream",
      "Free some room on that disk.",
    );
  }

  private readonly blameRoom = (error: unknown): never => {
    const isFull = error instanceof SystemError && [ERRNO.ENOSPC, ERRNO.EDQUOT].includes(error.errno);
    throw isFull ? this.noRoom("room") : error;
  };

  /** An earlier part may be damaged, or not as its listing says. The next try lets Kopia read everything. */
  private readonly blameLastPart = (error: unknown): never => {
    const isSuspect = error instanceof CaptureUnsuitable || error instanceof KopiaError && error.kind === "other";
    if (!this.warm?.earlier || !isSuspect) throw error;
    const { store, kopiaSource, source } = this.task;
    store.distrust(kopiaSource);
    throw new CaptureUnsuitable(
      `The last backup of ${source.name} could not be built on: ${error.message}`,
      "snapshot",
    );
  };

  /** Stores the assembled tree, or only the top of the last part if that is the listing. */
  private async save(id: string, assembly: Assembly, listing: Listing, step: Step): Promise<Part> {
    const { task, spool, warm } = this;
    const saveFrom = (directory: string): Promise<Part> =>
      task.store.save(`Saving ${task.source.name}`, sum(this.changed.values().map(({ size }) => size)), {
        id,
        source: task.kopiaSource,
        tags: sourceTags(task, totalsOf(listing).size, "direct"),
        content: { directory, rehash: true },
        signal: step.signal,
      });
    if (warm && assembly.warmIsExact) {
      return await saveFrom(await writeRootPlaceholder(spool.path, warm.part.root));
    }
    await this.requireRoomToAssemble(listing);
    await using view = await linklessView(await assembly.build(spool, step).catch(this.blameRoom));
    return await saveFrom(view.path);
  }
}
