import type { RepositoryContext } from "../../context.ts";
import { explain } from "../../errors.ts";
import { lockReplicas } from "../../host/lock.ts";
import { maskSecrets } from "../../host/secrets.ts";
import { KopiaError, KopiaStalled } from "../../kopia/kopia-error.ts";
import { resetPolicies } from "../../kopia/policy.ts";
import type { Repository } from "../../kopia/repository.ts";
import { changePins, isWhole, listSnapshots, type Snapshot } from "../../kopia/snapshots.ts";
import { pointsOf } from "../../points/catalog.ts";
import { LEGACY_FORMAT } from "../../points/legacy/points.ts";
import { librarySnapshotsOf, snapshotsOfLibrary } from "../../points/libraries.ts";
import { FORMAT } from "../../points/manifest.ts";
import { isDamaged, PRIMARY_PIN } from "../../points/pins.ts";
import { type RestorePoint, snapshotsOf } from "../../points/restore-point.ts";
import { count } from "../../quantities.ts";
import { openRepository } from "../../storage/open-repository.ts";
import { holdReserve, releaseReserveIfFull } from "../disk-reserve.ts";
import { maintainIfDue } from "../maintenance.ts";
import { expiredPoints, type PrunePlan, type PruneRequest, storedImages } from "../prune-plan.ts";
import { currentPrunePlan, executePrune, noteLooseParts } from "../prune.ts";
import { type RetentionPolicy, retentionPolicy } from "../retention-policy.ts";
import { transitPath } from "../transit.ts";
import { chooseBases } from "./transfer-base.ts";
import { transferKey, transferSnapshots } from "./transfer.ts";

export interface ReplicaResult {
  name: string;
  success: boolean;
  copied: number;
  pruned: number;
  /** Points of this host that `verify` found damaged there. Only `repair` transfers those again. */
  damaged: number;
  errors: string[];
}

/**
 * Brings the replicas up to date, one after the other. One that fails spares the rest. The caller holds the upkeep lock.
 * A backup may prune a point meanwhile: it is copied all the same, because only maintenance takes its data away.
 */
export async function replicate(primary: RepositoryContext, names: string[]): Promise<ReplicaResult[]> {
  if (names.length === 0) return [];
  const { config, reporter, signal } = primary;
  const snapshots = await listSnapshots(primary.repository.kopia, signal);
  return await Array.fromAsync(names, async (name) => {
    const result: ReplicaResult = { name, success: false, copied: 0, pruned: 0, damaged: 0, errors: [] };
    const fail = (error: unknown): void => {
      signal.throwIfAborted();
      const { message, hint } = explain(error);
      result.errors.push(maskSecrets(`Replica ${name}: ${message}`));
      reporter.error(`Replica ${name}: ${message}`, hint);
    };
    try {
      const repository = await openRepository(primary, { replica: name, create: true, verify: true });
      if (repository.created) reporter.info(`Created the replica ${name} in ${repository.description}`);
      const policy = retentionPolicy(config, { replica: name });
      await new Replication(primary, snapshots, { ...primary, repository }, policy, result).run(fail);
    } catch (error) {
      fail(error);
    }
    return { ...result, success: result.errors.length === 0 };
  });
}

class Replication {
  /** The replica's snapshots, with those that we add: a listing that lags must not make them look abandoned. */
  private stored: Snapshot[] = [];

  constructor(
    private readonly primary: RepositoryContext,
    private readonly originals: Snapshot[],
    private readonly replica: RepositoryContext,
    private readonly policy: RetentionPolicy,
    private readonly result: ReplicaResult,
  ) {}

  async run(onFailure: (error: unknown) => void): Promise<void> {
    const { repository, config, signal } = this.replica;
    const { host, user } = this.primary.repository;
    await releaseReserveIfFull(this.replica);
    await resetPolicies(repository, config.kopia.compression, [], signal);
    const points = pointsOf(this.originals).filter(({ recipe: { source }, format }) =>
      source.host === host && source.userName === user && format !== LEGACY_FORMAT && format <= FORMAT
    );
    await this.listAndMirrorPins(points);
    const missing = await this.missingPoints(points.filter(({ problems }) => problems.length === 0));
    const renewed = new Set<string>();
    const transferBatch = async (batch: RestorePoint[]): Promise<void> => {
      try {
        await this.transferPoints(batch);
        for (const { unit } of batch) renewed.add(unit);
      } catch (error) {
        if (signal.aborted || isStorageFault(error)) throw error;
        // One unreadable point must not keep the others of its backup out.
        if (batch.length > 1) await Array.fromAsync(batch, (point) => transferBatch([point]));
        else onFailure(error);
      }
    };
    for (const batch of Map.groupBy(missing.toReversed(), ({ backupId }) => backupId).values()) {
      await transferBatch(batch);
    }

    const request = { ...this.policy, units: [...renewed] };
    await this.transferLibraries(points, await currentPrunePlan(repository, this.stored, request), onFailure);

    const plan = await this.prune(request);
    this.result.pruned = expiredPoints(plan).length;
    this.noteDamage(expiredPoints(plan));
    await maintainIfDue(this.replica, pointsOf(this.stored));
    await holdReserve(this.replica);
  }

  private async prune(request: PruneRequest): Promise<PrunePlan> {
    using _alone = await lockReplicas("change", this.replica.signal);
    const plan = await currentPrunePlan(this.replica.repository, this.stored, request);
    await executePrune(this.replica, this.stored, plan);
    return plan;
  }

  private noteDamage(pruned: RestorePoint[]): void {
    const { repository, reporter } = this.replica;
    const { name } = this.result;
    const damaged = pointsOf(this.stored).filter((point) =>
      point.host === repository.host && [...snapshotsOf(point), ...librarySnapshotsOf(point)].some(isDamaged) &&
      !pruned.some(({ recipe }) => recipe.id === point.recipe.id)
    );
    this.result.damaged = damaged.length;
    if (damaged.length === 0) return;
    reporter.warning(
      `Replica ${name} holds ${count(damaged.length, "damaged restore point")}`,
      `Run "kopi-docka repair --replica ${name}".`,
    );
  }

  /** A point that the primary has lost keeps its pin. */
  private async listAndMirrorPins(points: RestorePoint[]): Promise<void> {
    const { repository: { kopia }, signal } = this.replica;
    const wanted = new Map(
      points.flatMap((point) => snapshotsOf(point).map((each) => [transferKey(each), point.pinned])),
    );
    const listed = await listSnapshots(kopia, signal);
    const [toPin = [], toUnpin = []] = [true, false].map((pinned) =>
      listed.filter((each) => wanted.get(transferKey(each)) === pinned && each.pins.includes(PRIMARY_PIN) !== pinned)
    );
    const isChanged = toPin.length + toUnpin.length > 0;
    using _alone = isChanged ? await lockReplicas("change", signal) : undefined;
    await changePins(kopia, toPin, { add: [PRIMARY_PIN] }, signal);
    await changePins(kopia, toUnpin, { remove: [PRIMARY_PIN] }, signal);
    this.stored = isChanged ? await listSnapshots(kopia, signal) : listed;
  }

  /** Those that the replica lacks, wholly or in part, and that its retention would keep. Oldest first. */
  private async missingPoints(points: RestorePoint[]): Promise<RestorePoint[]> {
    const { repository } = this.replica;
    const present = this.present();
    const incomplete = points.filter((point) => this.needsOf(point).some((each) => !present.has(transferKey(each))));
    const candidates = new Map(incomplete.map((point) => [asStoredIn(repository, point), point]));
    const keys = new Set(incomplete.map(({ recipe }) => transferKey(recipe)));
    const others = pointsOf(this.stored).filter(({ recipe }) => !keys.has(transferKey(recipe)));
    const request = { ...this.policy, units: incomplete.map(({ unit }) => unit) };
    const { verdicts } = await currentPrunePlan(repository, [], request, [...others, ...candidates.keys()]);
    return verdicts.flatMap(({ point, reasons }) => reasons.length > 0 && candidates.get(point) || []);
  }

  private async transferPoints(points: RestorePoint[]): Promise<void> {
    const { repository, reporter } = this.replica;
    const present = this.present();
    const needed = [...new Set(points.flatMap((point) => this.needsOf(point)))];
    const originals = needed.filter((snapshot) => !present.has(transferKey(snapshot)));
    const pinned = new Set(points.filter(({ pinned }) => pinned).flatMap(snapshotsOf));
    reporter.info(`Copying ${points[0]?.backupId} of ${count(points.length, "unit")} to ${this.result.name}`);
    if (originals.length > 0) {
      await noteLooseParts(repository, points.flatMap(({ parts }) => parts));
      await this.transfer(originals, pinned);
    }
    this.result.copied += points.length;
  }

  /** Those of the points that stay in the replica. They go last and one by one, so that none keeps a point out. */
  private async transferLibraries(
    points: RestorePoint[],
    { verdicts }: PrunePlan,
    onFailure: (error: unknown) => void,
  ): Promise<void> {
    const { repository, reporter, signal } = this.replica;
    const staying = new Set(
      verdicts.flatMap(({ point, reasons }) => reasons.length > 0 ? transferKey(point.recipe) : []),
    );
    const wanted = points.filter(({ recipe }) => staying.has(transferKey(recipe))).toReversed()
      .flatMap(({ libraries }) => libraries.flatMap(({ saved }) => saved ?? []));
    for (const saved of new Set(wanted)) {
      const present = this.present();
      const originals = snapshotsOfLibrary(saved).filter((each) => !present.has(transferKey(each)));
      if (originals.length === 0) continue;
      reporter.info(
        `Copying ${saved.backupId} of the library ${saved.record.tags.library_name} to ${this.result.name}`,
      );
      await noteLooseParts(repository, [saved.data]);
      await this.transfer(originals, new Set()).catch((error: unknown) => {
        if (signal.aborted || isStorageFault(error)) throw error;
        onFailure(error);
      });
    }
  }

  private async transfer(originals: Snapshot[], pinned: Set<Snapshot>): Promise<void> {
    const { repository, signal } = this.replica;
    const bases = await chooseBases(this.primary, originals, this.originals, this.present());
    const transfers = originals.map((original) => (
      { original, base: bases.get(original), pins: pinned.has(original) ? [PRIMARY_PIN] : [] }
    ));
    try {
      this.stored.push(...await transferSnapshots(this.replica, this.primary.repository, transfers));
    } catch (error) {
      if (!(error instanceof KopiaStalled)) this.stored = await listSnapshots(repository.kopia, signal);
      throw error;
    }
    // The transfer has deleted what earlier ones left.
    const transit = await transitPath();
    this.stored = this.stored.filter(({ source }) => source.path !== transit);
  }

  private needsOf(point: RestorePoint): Snapshot[] {
    const images = storedImages(this.primary.repository, this.originals).filter((each) =>
      isWhole(each) && !isDamaged(each)
    );
    return [
      ...snapshotsOf(point),
      ...point.images.flatMap((id) => images.find(({ tags }) => tags.image_id === id) ?? []),
    ];
  }

  private present(): Map<string, Snapshot> {
    const own = this.stored.filter((each) => each.source.host === this.replica.repository.host && isWhole(each));
    return new Map(own.map((snapshot) => [transferKey(snapshot), snapshot]));
  }
}

function isStorageFault(error: unknown): boolean {
  return error instanceof KopiaStalled || error instanceof KopiaError && error.kind !== "other";
}

/** A repository server may give this host another identity than the primary does. */
function asStoredIn({ user, host }: Repository, point: RestorePoint): RestorePoint {
  return { ...point, host, recipe: { ...point.recipe, source: { ...point.recipe.source, userName: user, host } } };
}
