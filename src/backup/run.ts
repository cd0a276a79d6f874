import type { FullContext } from "../context.ts";
import type { Reporter } from "../events.ts";
import { mapLimited } from "../host/concurrency.ts";
import type { Journal } from "../journal/journal.ts";
import { scratchDirectory } from "../journal/scratch.ts";
import { WindowGate } from "../journal/window/gate.ts";
import { Relay } from "../kopia/relay.ts";
import type { Repository } from "../kopia/repository.ts";
import { deleteSnapshots, type Snapshot, sourceOf } from "../kopia/snapshots.ts";
import { pointsOf } from "../points/catalog.ts";
import type { SavedPart } from "../points/last-copies.ts";
import { kopiaSource, newBackupId } from "../points/layout.ts";
import { isGood, savedLibrariesIn } from "../points/libraries.ts";
import { Lineage } from "../points/lineage.ts";
import { orderAfter } from "../points/order.ts";
import type { RestorePoint } from "../points/restore-point.ts";
import { ownViewpoint, thisMachine } from "../storage/this-machine.ts";
import type { LibraryUse } from "../units/libraries.ts";
import { UnitOutcome } from "../units/outcome.ts";
import type { UnitResult } from "../units/result.ts";
import { Surveyor } from "../units/survey.ts";
import { ImageStore } from "./images.ts";
import { leftoversOf, type OpenRuns, readOpenRuns, writeOpenRuns } from "./leftovers.ts";
import { concludeLibrary, type LibraryResult } from "./libraries/results.ts";
import { saveLibrary } from "./libraries/save.ts";
import { PartStore } from "./part-store.ts";
import { isSelfContained, type RunPlan } from "./plan/run-plan.ts";
import { clearShelves } from "./plan/shelves.ts";
import { recordedName } from "./source-records.ts";
import { probeStorage, probeStorageAgain } from "./storage-probe.ts";
import type { Occasion, UnitRun } from "./unit-run.ts";
import { backUpUnits } from "./unit.ts";

/** One unit uploads while the next prepares and has its window. */
const UNITS_IN_FLIGHT = 2;
/** A relay's start costs one Kopia call, and a search through all snapshots for each source in the repository. */
const RELAY = { leastUnits: 4, mostSourcesTimesSnapshots: 5e6 };

/** What a backup leaves to the upkeep. */
export interface Aftermath {
  /** The repository's snapshots as they are after the units, so that pruning needs no second listing. */
  snapshots: Snapshot[];
  /** Deletes warm passes and what failed or killed runs left, together with `others`, in one Kopia call. */
  sweep(others?: string[]): Promise<void>;
}

/** A unit's use of a library, with the unit's earlier parts of it. */
type Use = LibraryUse & { earlier: SavedPart[] };

/** What the units of one backup share. Its steps are called once each, in their order here. The caller holds the lock. */
export class BackupRun {
  private readonly startedAt = new Date();
  private readonly gate = new WindowGate();
  private readonly stores: PartStore[] = [];
  private readonly uses: Use[] = [];
  private readonly record: OpenRuns[number];
  private readonly own: Snapshot[];
  private readonly bySource: Map<string, Snapshot[]>;
  private readonly ignoreRules: Map<string, string>;
  private readonly images: ImageStore;
  private readonly surveyor: Surveyor;
  private readonly hostPoints: RestorePoint[];
  private readonly orderAt: UnitRun["orderAt"];
  private mayHaveStrays = false;
  private relay: Relay | undefined;

  private constructor(
    private readonly context: FullContext,
    private readonly journal: Journal,
    private readonly plan: RunPlan,
    private readonly before: Snapshot[],
    private readonly openRuns: OpenRuns,
    private readonly occasion: Occasion,
  ) {
    const { repository, docker } = context;
    this.own = before.filter(({ source }) => source.host === repository.host && source.userName === repository.user);
    this.bySource = Map.groupBy(this.own, sourceOf);
    this.ignoreRules = new Map(kopiaSourcesOf(repository, plan).map((source) => [source, "[]"]));
    this.images = new ImageStore(this.own);
    this.surveyor = new Surveyor(docker, plan.inventory, plan.groups.flat().flatMap(({ libraries }) => libraries));
    this.hostPoints = pointsOf(before).filter(({ host }) => host === repository.host);
    this.orderAt = orderAfter(this.hostPoints, this.startedAt);
    const takenIds = new Set([...this.own.map(({ tags }) => tags), ...openRuns].map((each) => each.backup_id));
    this.record = { backup_id: newBackupId(this.startedAt, takenIds), units: plan.units.map(({ name }) => name) };
  }

  /** Probes the storage, and notes the run on disk, so that the next one can clear away what this one leaves. */
  static async open(
    context: FullContext,
    journal: Journal,
    plan: RunPlan,
    occasion: Occasion = {},
  ): Promise<BackupRun> {
    await clearShelves(context, plan);
    const before = await probeStorage(context, kopiaSourcesOf(context.repository, plan));
    const run = new BackupRun(context, journal, plan, before, await readOpenRuns(context.repository), occasion);
    await run.noteOnDisk();
    return run;
  }

  /** One window at a time. Each unit's result goes to `onResult` as it ends. */
  async saveUnits(onResult: (result: UnitResult) => void): Promise<void> {
    const { context: { config, signal }, plan: { groups } } = this;
    const lineage = new Lineage(this.hostPoints, await ownViewpoint());
    const earlier = Map.groupBy(this.hostPoints.filter((point) => lineage.includes(point)), ({ unit }) => unit);
    await using resources = new AsyncDisposableStack();
    if (this.isWorthARelay) {
      const { path } = resources.use(await scratchDirectory());
      this.relay = resources.use(new Relay(this.context.repository, path, this.context.reporter));
    }
    const overlap = config.backup.parallel_workers !== 1 && groups.every(isSelfContained);
    await mapLimited(groups, overlap ? UNITS_IN_FLIGHT : 1, async (outlines) => {
      if (signal.aborted) return;
      const group = outlines.map(({ unit, settings }) => (
        { unit, settings, run: this.beginUnit(unit.name, earlier.get(unit.name) ?? []) }
      ));
      await backUpUnits(group);
      for (const { run } of group) onResult(this.endUnit(run));
    });
  }

  /** Saves each library that a new point needs. The units' `results` gain the warnings about their libraries. */
  async saveLibraries(results: UnitResult[]): Promise<LibraryResult[]> {
    const byLibrary = Map.groupBy(this.uses, ({ library }) => library.key);
    if (byLibrary.size === 0) return [];
    this.record.libraries = [...byLibrary.keys()];
    await this.noteOnDisk();
    const machine = (await thisMachine()).id;
    const saved = savedLibrariesIn(this.own).filter((each) => isGood(each) && each.record.tags.machine === machine);
    return await Array.fromAsync(byLibrary, async ([key, uses]) => {
      const previous = saved.findLast((each) => each.key === key);
      return concludeLibrary(await this.saveOneLibrary(key, uses), previous, uses, results);
    });
  }

  aftermath(): Aftermath {
    const { context: { repository, signal }, stores } = this;
    const garbage = new Set([...leftoversOf(this.openRuns, this.own), ...stores.flatMap((store) => store.uncommitted)]);
    const all = [...this.before, ...this.images.snapshots, ...stores.flatMap((store) => store.snapshots)];
    return {
      snapshots: all.filter((snapshot) => !garbage.has(snapshot)),
      sweep: async (others = []): Promise<void> => {
        await deleteSnapshots(repository.kopia, [...others, ...garbage.values().map(({ id }) => id)], signal);
        // The next run's listing shows the snapshots whose ids we never learnt.
        await writeOpenRuns(repository, this.mayHaveStrays ? [this.record] : []);
      },
    };
  }

  private get isWorthARelay(): boolean {
    const { context: { repository }, plan: { units }, before } = this;
    return !repository.viaServer && units.length >= RELAY.leastUnits &&
      new Set(before.map(sourceOf)).size * before.length <= RELAY.mostSourcesTimesSnapshots;
  }

  private noteOnDisk(): Promise<void> {
    return writeOpenRuns(this.context.repository, [...this.openRuns, this.record]);
  }

  private openStore(reporter: Reporter, owner: { unit: string } | { library: string }): PartStore {
    const tags = { ...owner, backup_id: this.record.backup_id };
    const store = new PartStore(this.context.repository, reporter, tags, this.bySource, this.ignoreRules, this.relay);
    this.stores.push(store);
    return store;
  }

  private beginUnit(unit: string, earlier: RestorePoint[]): UnitRun {
    const { journal, gate, images, orderAt, surveyor, record: { backup_id: backupId } } = this;
    const reporter = this.context.reporter.about({ unit, backupId });
    reporter.info(this.occasion.isRound ? "Sending its data while it runs" : "Backing up");
    const context = { ...this.context, reporter };
    const { isRound, keptDown, rounds } = this.occasion;
    const [store, outcome] = [this.openStore(reporter, { unit }), new UnitOutcome(unit, reporter)];
    // A round must not let go of a last copy, since it will not stay.
    const own = { store, outcome, earlier: isRound ? [] : earlier, isRound, keptDown, rounds };
    const requireStorage = async (): Promise<void> => {
      if (this.stores.some(({ mayHaveStrays }) => mayHaveStrays)) await probeStorageAgain(context);
    };
    return {
      context,
      requireStorage,
      backupId,
      journal,
      gate,
      images,
      orderAt,
      surveyor,
      ...own,
      libraries: [],
      undecided: [],
    };
  }

  private endUnit({ outcome, store, libraries, undecided, isRound, rounds, backupId }: UnitRun): UnitResult {
    if (isRound && !outcome.failed) rounds?.set(backupId, store.hashedFiles);
    // An image's upload does not go through the store, and fails its unit.
    this.mayHaveStrays ||= outcome.failed || store.mayHaveStrays;
    for (const use of libraries) {
      this.uses.push({ ...use, earlier: undecided.filter(({ name }) => name === recordedName(use.source)) });
    }
    return outcome.end();
  }

  private async saveOneLibrary(key: string, uses: Use[]): Promise<UnitResult> {
    const { journal, record: { backup_id: backupId } } = this;
    // A unit that is set to skip sees one user more than the others do.
    const { library } = uses.reduce((one, other) =>
      other.library.units.length > one.library.units.length ? other : one
    );
    const reporter = this.context.reporter.about({ unit: `library ${library.source.name}`, backupId });
    const outcome = new UnitOutcome(library.source.name, reporter);
    const store = this.openStore(reporter, { library: key });
    if (!this.context.signal.aborted) {
      reporter.info("Backing up");
      const run = { context: { ...this.context, reporter }, journal, store, outcome, backupId };
      const past = { earlier: uses.flatMap((use) => use.earlier), order: this.orderAt(this.startedAt) };
      await saveLibrary({ ...run, ...past, inventory: this.surveyor.latest }, library)
        .catch((error: unknown) => outcome.fail(error));
    }
    this.mayHaveStrays ||= store.mayHaveStrays;
    return { ...outcome.end(), stored_bytes: store.uploadedBytes };
  }
}

function kopiaSourcesOf(repository: Repository, { groups }: RunPlan): string[] {
  return groups.flat().flatMap(({ unit, sources }) => [
    kopiaSource(repository, unit.name, "recipe"),
    ...sources.map(({ kind, name }) => kopiaSource(repository, unit.name, kind, name)),
  ]);
}
