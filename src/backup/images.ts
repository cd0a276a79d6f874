import type { ImageRecord } from "../points/manifest.ts";
import type { Inventory, Unit } from "../units/unit.ts";

/** What identifies each image that the unit's containers run. */
export function imageRecords(unit: Unit, { images }: Inventory): ImageRecord[] {
  return [...Map.groupBy(unit.containers, ({ Image }) => Image)].map(([id, containers]) => ({
    id,
    references: [...new Set(containers.map(({ Config }) => Config.Image))],
    digests: images.get(id)?.RepoDigests ?? [],
    layers: images.get(id)?.RootFS.Layers ?? [],
    stored: false,
  }));
}
