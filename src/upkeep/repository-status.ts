import type { RepositoryContext } from "../context.ts";
import { blobTotals, countIndexBlobs, currentEpoch, lastMaintenance, maintenanceInfo } from "../kopia/maintenance.ts";
import { listPoints } from "../points/catalog.ts";
import { sum } from "../quantities.ts";

export interface UnitShare {
  host: string;
  unit: string;
  restore_points: number;
  newest_bytes: number;
  logical_bytes: number;
  /** Of the newest points of all units, from 0 to 1. */
  share: number;
}

/** A repository server tells nothing of its storage: those fields are then null. */
export interface RepositoryStatus {
  repository: string;
  restore_points: number;
  /** What restoring every point would write. */
  logical_bytes: number;
  stored_bytes: number | null;
  deduplication_ratio: number | null;
  blobs: number | null;
  index_blobs: number | null;
  index_epoch: number | null;
  maintenance: { owner: string; last_run: string | null; last_full_run: string | null } | null;
  units: UnitShare[];
}

export async function repositoryStatus({ repository, signal }: RepositoryContext): Promise<RepositoryStatus> {
  const { kopia, viaServer } = repository;
  const points = await listPoints(repository, signal);
  const [totals, indexBlobs, epoch, info] = viaServer ? [] : await Promise.all([
    blobTotals(kopia, signal),
    countIndexBlobs(kopia, signal),
    currentEpoch(kopia, signal),
    maintenanceInfo(kopia, signal),
  ]);
  const units = [...Map.groupBy(points, ({ host, unit }) => JSON.stringify([host, unit])).values()].flatMap((group) =>
    group.slice(-1).map(({ host, unit, sizeBytes }) => ({
      host,
      unit,
      restore_points: group.length,
      newest_bytes: sizeBytes,
      logical_bytes: sum(group.map((point) => point.sizeBytes)),
    }))
  ).sort((a, b) => b.newest_bytes - a.newest_bytes);
  const newest = sum(units.map(({ newest_bytes }) => newest_bytes));
  const logical = sum(units.map(({ logical_bytes }) => logical_bytes));
  return {
    repository: repository.description,
    restore_points: points.length,
    logical_bytes: logical,
    stored_bytes: totals?.bytes ?? null,
    deduplication_ratio: totals ? logical / totals.bytes : null,
    blobs: totals?.blobs ?? null,
    index_blobs: indexBlobs ?? null,
    index_epoch: epoch ?? null,
    maintenance: info
      ? {
        owner: info.owner,
        last_run: lastMaintenance(info, "any")?.toISOString() ?? null,
        last_full_run: lastMaintenance(info, "full")?.toISOString() ?? null,
      }
      : null,
    units: units.map((unit) => ({ ...unit, share: newest === 0 ? 0 : unit.newest_bytes / newest })),
  };
}
