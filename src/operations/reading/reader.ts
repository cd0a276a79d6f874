// What a long-lived front end reads. Each call gets an invocation of its own, and so sees the config as it is now.
import type { RepositoryContext } from "../../context.ts";
import { listReplaced } from "../../journal/replaced/records.ts";
import { scratchDirectory } from "../../journal/scratch.ts";
import type { Replaced } from "../../journal/state.ts";
import { type Change, differenceOf } from "../../points/browse/difference.ts";
import { type Version, versionsOf } from "../../points/browse/versions.ts";
import { historyUpTo, Lineage } from "../../points/lineage.ts";
import type { RestorePoint } from "../../points/restore-point.ts";
import { ownViewpoint } from "../../storage/this-machine.ts";
import type { Invocation } from "../invocation.ts";
import { gatherStatus, type StatusReport } from "../status.ts";
import { NotStored, type OpenedPoint, OpenedPoints } from "./opened-points.ts";
import { RememberedFacts } from "./remembered-facts.ts";
import { RunRecords } from "./run-records.ts";

/** Without a host, this one is meant. */
export interface UnitAddress {
  host?: string;
  unit: string;
}

export type PointAddress = UnitAddress & { backup_id: string };

export class HostReader implements AsyncDisposable {
  readonly runs = new RunRecords();
  readonly opened = new OpenedPoints();
  private readonly facts = new RememberedFacts(this.runs);
  private lastDifference: { key: string; changes: Change[] } | undefined;

  status(invocation: Invocation, allHosts: boolean): Promise<StatusReport> {
    return gatherStatus(invocation, [], allHosts, this.facts);
  }

  /** Of all hosts, in the order made, without those of this machine's twins. */
  async points(invocation: Invocation, replica?: string): Promise<RestorePoint[]> {
    const { repository, signal } = await invocation.withRepository(replica);
    const all = await this.facts.points(repository, signal);
    const lineage = new Lineage(all.filter(({ host }) => host === repository.host), await ownViewpoint());
    return all.filter((point) => point.host !== repository.host || lineage.includes(point));
  }

  async point(invocation: Invocation, { host, unit, backup_id }: PointAddress): Promise<RestorePoint> {
    const wanted = host ?? (await invocation.withRepository()).repository.host;
    const point = (await this.points(invocation))
      .find((each) => each.backupId === backup_id && each.unit === unit && each.host === wanted);
    if (point) return point;
    throw new NotStored(`There is no restore point ${backup_id} of ${unit} on ${wanted}`, "It may have been pruned.");
  }

  async inPoint<T>(
    invocation: Invocation,
    address: PointAddress,
    work: (opened: OpenedPoint, context: RepositoryContext) => Promise<T>,
  ): Promise<T> {
    const context = await invocation.withRepository();
    return await this.opened.use(context, await this.point(invocation, address), (opened) => work(opened, context));
  }

  /** The last answer is remembered, for its further pages. */
  async difference(invocation: Invocation, unit: UnitAddress, from: string, to: string): Promise<Change[]> {
    return await this.inPoint(invocation, { ...unit, backup_id: from }, ({ recipe: before }, context) => {
      return this.inPoint(invocation, { ...unit, backup_id: to }, async ({ recipe: after }) => {
        const key = `${before.point.recipe.id} ${after.point.recipe.id}`;
        const known = this.lastDifference?.key === key ? this.lastDifference.changes : undefined;
        const changes = known ?? await differenceOf(context, before, after);
        this.lastDifference = { key, changes };
        return changes;
      });
    });
  }

  /** In all of the unit's points, older and newer than the one that is named. `path` is as `ls` shows it. */
  async versions(
    invocation: Invocation,
    address: PointAddress,
    path: string,
  ): Promise<{ versions: Version[]; errors: string[] }> {
    const [all, named] = [await this.points(invocation), await this.point(invocation, address)];
    const newest = all.findLast(({ host, unit }) => host === named.host && unit === named.unit) ?? named;
    await using scratch = await scratchDirectory();
    const found = await versionsOf(await invocation.withRepository(), historyUpTo(newest, all), path, scratch.path);
    return { ...found, versions: found.versions.filter((version) => version.path === path) };
  }

  /** The units of this host whose newest good point the replica lacks, and when it last got one. */
  async replicaLag(invocation: Invocation, name: string): Promise<{ behind: string[]; newest: Date | undefined }> {
    const { host } = (await invocation.withRepository()).repository;
    const goodIn = async (replica?: string): Promise<RestorePoint[]> =>
      (await this.points(invocation, replica)).filter((point) => point.host === host && point.problems.length === 0);
    const [primary, copies] = await Promise.all([goodIn(), goodIn(name)]);
    const copied = new Set(copies.map(({ unit, backupId }) => `${unit} ${backupId}`));
    const newest = new Map(primary.filter(({ format }) => format > 0).map(({ unit, backupId }) => [unit, backupId]));
    const behind = [...newest].filter(([unit, id]) => !copied.has(`${unit} ${id}`)).map(([unit]) => unit);
    return { behind: behind.sort(), newest: copies.at(-1)?.time };
  }

  /** The unit's last restore that can still be undone. */
  async undoable(unit: string): Promise<Replaced | undefined> {
    return (await listReplaced()).findLast((record) => record.unit === unit && !record.undone && !record.expired);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.opened[Symbol.asyncDispose]();
  }
}
