import { fixedPathOf } from "../../docker/resources.ts";
import { mountOf } from "../../host/mounts.ts";
import { findProgram } from "../../host/process.ts";
import { PLACEHOLDER_SUFFIX } from "../../points/sidecar.ts";
import { subvolumeOf } from "../../tree/btrfs.ts";
import { reliableFilesystem } from "../../tree/filesystem.ts";
import { isOnMergerfs } from "../../tree/mergerfs.ts";
import { examinePool } from "../../tree/pool-trust.ts";
import { datasetOf } from "../../tree/zfs.ts";
import type { UnitSettings } from "../../units/settings.ts";
import type { Inventory, Source } from "../../units/unit.ts";
import { isHiddenSource } from "../../units/visibility.ts";

/** From the shortest window to the fewest demands. */
export const CAPTURE_ORDER = ["snapshot", "staged", "direct", "stream"] as const;
export type CaptureKind = typeof CAPTURE_ORDER[number];

export interface PlannedSource extends Source {
  capture: CaptureKind;
  /** Why it gets that capture. */
  reason: string;
  /** How we reach its files: by its path, by a mount that a container of ours holds, or through the engine. */
  access: "path" | "holder" | "archive";
  /** The name of the `Shelf` on which copies of its busy files are kept between backups, if they are. */
  shelf?: string;
}

/** How a source is frozen. Undefined for a bind mount whose path no longer exists. */
export async function chooseCapture(
  source: Source,
  settings: UnitSettings,
  inventory: Inventory,
): Promise<PlannedSource | undefined> {
  const choose = (capture: CaptureKind, reason: string, access: PlannedSource["access"] = "path"): PlannedSource => (
    { ...source, capture, reason, access }
  );
  const { path } = source;
  const wantsTar = settings.format === "tar" || settings.capture === "stream";
  const volume = source.kind === "volume" ? inventory.volumes.get(source.name) : undefined;
  if (volume && !fixedPathOf(volume) && !inventory.ownContainer) {
    return choose(wantsTar ? "stream" : "direct", "the engine mounts it only for containers", "holder");
  }
  if (volume && !path || await isHiddenSource(source, inventory)) {
    return choose("stream", "its path cannot be seen from here, so the engine reads it, without excludes", "archive");
  }
  if (!path) return undefined;
  if (wantsTar) return choose("stream", settings.format === "tar" ? `format is "tar"` : "set in the settings");
  if (path.endsWith(PLACEHOLDER_SUFFIX)) return choose("stream", "Kopia cannot read a directory of that name");
  if (settings.capture === "direct") return choose("direct", "set in the settings");

  const onBtrfs = source.shape === "directory" && subvolumeOf(path) !== undefined;
  if (onBtrfs && settings.capture !== "staged") return choose("snapshot", "it is on btrfs");
  if (settings.capture === "snapshot" && settings.hooks.before_source.length > 0) {
    return choose("snapshot", "a before_source hook is to supply a frozen copy");
  }
  const wantsZfs = settings.capture === "snapshot" && source.shape === "directory" && await datasetOf(path);
  if (wantsZfs && findProgram("zfs")) return choose("snapshot", "it is on ZFS, and capture is set to snapshot");
  if (source.shape === "directory" && isOnMergerfs(path)) {
    const pool = await examinePool(path);
    if ("doubt" in pool) return choose("direct", `change times cannot be trusted on this mergerfs pool: ${pool.doubt}`);
    return choose("staged", "it is on mergerfs, whose branches are local disks");
  }
  const filesystem = reliableFilesystem(path);
  if (!filesystem) {
    return choose("direct", `change times cannot be trusted on ${mountOf(path, inventory.mounts)?.type}`);
  }
  const lack = wantsZfs ? `, and the program "zfs" is not installed` : ", which has no snapshots";
  return choose("staged", `it is on ${filesystem}${settings.capture === "snapshot" ? lack : ""}`);
}
