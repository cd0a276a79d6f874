// Records which images a unit runs, and stores those that its settings ask for.
import type { EngineContext, FullContext } from "../context.ts";
import { mountedImagesOf } from "../docker/containers.ts";
import { checkedImageArchive, IncompleteImage } from "../docker/image-archive.ts";
import { exportImage, probeRegistry, usesContainerdStore } from "../docker/images.ts";
import type { Image } from "../docker/resources.ts";
import { explain, Failure, messageOf } from "../errors.ts";
import { exists, writeAtomically } from "../host/files.ts";
import { shortHash, statePath } from "../host/state.ts";
import { createSnapshot, type Snapshot } from "../kopia/snapshots.ts";
import { configHashOf, imageSnapshot, imageSource } from "../points/images.ts";
import type { ImageRecord } from "../points/manifest.ts";
import type { UnitOutcome } from "../units/outcome.ts";
import type { UnitSettings } from "../units/settings.ts";
import type { LeftOut } from "../units/sources.ts";
import type { Inventory, Unit } from "../units/unit.ts";
import { endingLikeTar } from "./capture/engine-archive.ts";

/** Stores each image once for all points of this host. Knowing which are there already takes no Kopia call. */
export class ImageStore {
  /** What this run has added. */
  readonly snapshots: Snapshot[] = [];
  private readonly uploads = new Map<string, Promise<void>>();
  private containerdStore: Promise<boolean> | undefined;

  constructor(private readonly earlier: Snapshot[]) {}

  /** An image that cannot be stored fails the unit, but does not keep its data from becoming a point. */
  async save(
    context: FullContext,
    outcome: UnitOutcome,
    { unit, settings }: { unit: Unit; settings: UnitSettings },
    inventory: Inventory,
  ): Promise<{ images: ImageRecord[]; leftOut: LeftOut[] }> {
    const images = imageRecords(unit, inventory).map((record) => ({
      ...record,
      architecture: context.docker.architecture,
    }));
    const leftOut: LeftOut[] = [];
    // Without its digests, the point could not say which image to pull.
    for (const fault of images.flatMap(({ id }) => inventory.faults.get(id) ?? [])) outcome.fail(fault);
    for (const record of settings.images === "none" ? [] : images) {
      const image = inventory.images.get(record.id) ?? inventory.images.values().find(({ Id }) => Id === record.id);
      const what = `image ${record.references[0]}`;
      try {
        record.stored = await this.isStored(context, record.id, image !== undefined);
        if (record.stored) continue;
        if (!image) {
          leftOut.push({
            what,
            reason: `the engine ${inventory.faults.has(record.id) ? "cannot describe" : "no longer has"} it`,
          });
        } else if (settings.images === "all" || await this.mayBeLocal(context, image)) {
          if (!this.uploads.has(image.Id)) this.uploads.set(image.Id, this.upload(context, outcome, image, what));
          await this.uploads.get(image.Id);
          record.stored = true;
        }
      } catch (cause) {
        context.signal.throwIfAborted();
        if (
          cause instanceof IncompleteImage && image && !context.docker.isPodman && await isInRegistry(context, image)
        ) {
          outcome.warn(`The ${what} was not stored, and a restore will pull it: ${cause.message}`, cause.hint);
          continue;
        }
        const { message, hint } = explain(cause);
        outcome.fail(new Failure(`The ${what} was not stored: ${message}`, hint, { cause }));
        leftOut.push({ what, reason: "storing it failed" });
      }
    }
    return { images, leftOut };
  }

  /** What the containerd store gave may lack layers. So an unchecked snapshot is replaced while the image is here. */
  private async isStored(context: FullContext, id: string, isHere: boolean): Promise<boolean> {
    const snapshot = imageSnapshot(this.earlier, context.repository.host, id);
    return snapshot !== undefined &&
      (Boolean(snapshot.tags.checked) || !isHere || !await this.hasContainerdStore(context));
  }

  /** Podman gives every image a digest, and cannot ask a registry about it. */
  private async mayBeLocal(context: FullContext, image: Image): Promise<boolean> {
    return image.RepoDigests.length === 0 || context.docker.isPodman ||
      await this.hasContainerdStore(context) && !await isInRegistry(context, image);
  }

  private hasContainerdStore({ docker }: FullContext): Promise<boolean> {
    return this.containerdStore ??= usesContainerdStore(docker);
  }

  private async upload(context: FullContext, outcome: UnitOutcome, image: Image, what: string): Promise<void> {
    const { docker, repository, reporter, signal } = context;
    using progress = reporter.progress(`Saving the ${what}`, image.Size);
    const { snapshot, uploadedBytes } = await createSnapshot(repository.kopia, {
      source: imageSource(repository, image.Id),
      tags: { type: "image", image_id: image.Id, timestamp: new Date().toISOString(), checked: "1" },
      content: {
        fileName: "image.tar",
        data: checkedImageArchive(endingLikeTar(exportImage(docker, image.Id, signal), what)),
      },
      onProgress: progress.update,
      signal,
    });
    this.snapshots.push(snapshot);
    outcome.result.stored_bytes += uploadedBytes;
  }
}

/** The images that neither the repository nor a registry will have. */
export function unprotectedImages(unit: Unit, settings: UnitSettings, inventory: Inventory): LeftOut[] {
  return imageRecords(unit, inventory).filter(({ digests }) => settings.images === "none" && digests.length === 0)
    .map(({ references }) => ({ what: `image ${references[0]}`, reason: `from no registry, and images is "none"` }));
}

/** Asks a registry only until it has once said yes, because Docker Hub counts the question as a pull. */
export async function isInRegistry(
  { docker, reporter, signal }: EngineContext,
  { RepoDigests }: Image,
): Promise<boolean> {
  for (const digest of RepoDigests) {
    const note = statePath("registry-images", shortHash(digest));
    if (await exists(note)) return true;
    try {
      await probeRegistry(docker, digest, signal);
    } catch (error) {
      signal.throwIfAborted();
      reporter.debug(`No registry gives ${digest}: ${messageOf(error)}`);
      continue;
    }
    await writeAtomically(note, `${digest}\n`);
    return true;
  }
  return false;
}

/** What identifies each image that the unit's containers run or mount. */
export function imageRecords({ containers }: Unit, { images }: Inventory): ImageRecord[] {
  const uses = [
    ...containers.map(({ Image, Config }) => ({ id: Image, name: Config.Image, image: images.get(Image) })),
    ...containers.flatMap(mountedImagesOf).map((name) => ({
      id: images.get(name)?.Id ?? name,
      name,
      image: images.get(name),
    })),
  ];
  return [...Map.groupBy(uses, ({ id }) => id)].map(([id, same]) => {
    const image = same[0]?.image;
    return {
      id,
      references: [...new Set(same.map(({ name }) => name))],
      digests: image?.RepoDigests ?? [],
      layers: image?.RootFS.Layers ?? [],
      config_hash: image && configHashOf(image),
      stored: false,
    };
  });
}
