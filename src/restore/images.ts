import type { FullContext } from "../context.ts";
import type { Docker } from "../docker/client.ts";
import { loadImage, probeRegistry, pullImage } from "../docker/images.ts";
import { type Image, inspectImage, isImageId } from "../docker/resources.ts";
import { Failure, messageOf } from "../errors.ts";
import { counting } from "../events.ts";
import { allFinished } from "../host/concurrency.ts";
import { readOnlyFile } from "../kopia/objects.ts";
import type { Snapshot } from "../kopia/snapshots.ts";
import { configHashOf, imageSnapshot } from "../points/images.ts";
import type { ImageRecord } from "../points/manifest.ts";
import type { Recipe, RestorePoint } from "../points/restore-point.ts";

/** How an image gets onto the engine. */
export type ImageStep =
  & { record: ImageRecord }
  & (
    | { action: "present"; id: string }
    | { action: "load"; snapshot: Snapshot }
    | { action: "pull"; reference: string }
  );

export interface ImagePlan {
  steps: ImageStep[];
  /** Saved ids, to the ids that those images have on this engine. */
  present: Map<string, string>;
  obstacles: Failure[];
  notes: string[];
}

type Wanted = Pick<Recipe, "images"> & { point: Pick<RestorePoint, "host" | "imageParts"> };

/** Asks the engine and, for images that have to be pulled, their registries. Changes nothing. */
export async function planImages(context: FullContext, recipe: Wanted): Promise<ImagePlan> {
  const plan: ImagePlan = { steps: [], present: new Map(), obstacles: [], notes: [] };
  for (const step of await allFinished(recipe.images.map((record) => chooseStep(context, recipe, record)))) {
    if (step instanceof Failure) {
      plan.obstacles.push(step);
      continue;
    }
    const { record } = step;
    plan.steps.push(step);
    if (step.action === "present") plan.present.set(record.id, step.id);
    const byName = step.action === "pull" ? !step.reference.includes("@") : step.action === "present" &&
      step.id !== record.id && record.layers.length === 0;
    if (step.action === "load" && isForeign(context.docker, record)) {
      plan.notes.push(`${record.references[0]} was saved on ${record.architecture}, and may not run on this processor`);
    }
    if (byName) {
      plan.notes.push(`${record.references[0]} is known only by its name, which may now mean a newer image`);
    }
  }
  return plan;
}

/** Gets every image onto the engine, and returns their ids there by their saved ids and names. No tag moves. */
export async function provideImages(context: FullContext, plan: ImagePlan): Promise<Map<string, string>> {
  const provided = await allFinished(
    plan.steps.map(async (step) => ({ ...step.record, now: await carryOut(context, step) })),
  );
  return new Map(provided.flatMap(({ id, references, now }) => [...references, id].map((key) => [key, now] as const)));
}

async function chooseStep(context: FullContext, { point }: Wanted, record: ImageRecord): Promise<ImageStep | Failure> {
  const { docker, signal } = context;
  const id = await findImage(docker, record);
  if (id) return { record, action: "present", id };
  const snapshot = imageSnapshot(point.imageParts, point.host, record.id);
  // On another processor the stored build would not run, and the registry may have the right one.
  if (snapshot && !isForeign(docker, record)) return { record, action: "load", snapshot };
  const reasons = [record.stored ? "the repository has lost it" : "the repository does not hold it"];
  const names = record.layers.length === 0 ? record.references.filter((name) => !isImageId(name)) : [];
  for (const reference of [...record.digests, ...names]) {
    const namesake = await inspectImage(docker, reference);
    if (namesake && names.includes(reference)) return { record, action: "present", id: namesake.Id };
    try {
      await probeRegistry(docker, reference, signal);
      return { record, action: "pull", reference };
    } catch (error) {
      signal.throwIfAborted();
      reasons.push(`${reference} cannot be pulled (${messageOf(error)})`);
    }
  }
  if (snapshot) return { record, action: "load", snapshot };
  return new Failure(
    `The image ${record.references[0]} is not on this engine as it was saved: ${reasons.join("; ")}`,
    `${reasons.length > 1 ? `Mend that ("docker login" for a private registry), or load` : "Load"} that image, then ` +
      `restore again. "kopi-docka restore --to DIR" gets the files without it.`,
  );
}

function isForeign(docker: Docker, { architecture = docker.architecture }: ImageRecord): boolean {
  return architecture !== docker.architecture;
}

async function carryOut(context: FullContext, step: ImageStep): Promise<string> {
  const { docker, reporter, signal } = context;
  if (step.action === "present") return step.id;
  const { record } = step;
  const [digest] = record.digests;
  const name = step.action === "pull"
    ? await pull(context, step.reference)
    : await load(context, record, step.snapshot).catch((error: unknown) => {
      if (signal.aborted || digest === undefined) throw error;
      reporter.warning(`The stored image ${record.references[0]} did not load, and is pulled: ${messageOf(error)}`);
      return pull(context, digest);
    });
  const image = await inspectImage(docker, name);
  if (!image) throw new Failure(`The engine lost the image ${name} at once`, "Restore again.");
  if (record.layers.length > 0 && image.RootFS.Layers.join() !== record.layers.join()) {
    // The digest of a multi-platform image names one build for each processor.
    reporter.warning(`${record.references[0]} is the saved release, but built for this host's platform`);
  }
  return image.Id;
}

async function pull({ docker, reporter, signal }: FullContext, reference: string): Promise<string> {
  using progress = reporter.progress(`Pulling ${reference.replace(/@.*/, "")}`, 0);
  await pullImage(docker, reference, signal, progress.update);
  return reference;
}

async function load(context: FullContext, record: ImageRecord, snapshot: Snapshot): Promise<string> {
  const { docker, repository, reporter, signal } = context;
  using progress = reporter.progress(`Loading ${record.references[0]}`, snapshot.rootEntry?.summ?.size ?? 0);
  return await loadImage(docker, counting(readOnlyFile(repository, snapshot, signal), progress.update), signal);
}

/** An id or a digest names the content. A tag may have moved, so what it names is compared. */
async function findImage(docker: Docker, record: ImageRecord): Promise<string | undefined> {
  for (const name of [record.id, ...record.digests]) {
    const image = await inspectImage(docker, name);
    // The containerd store can know of an image whose layers it lacks.
    if (image && (image.RootFS.Layers.length > 0 || record.layers.length === 0)) return image.Id;
  }
  for (const name of record.references) {
    const image = await inspectImage(docker, name);
    if (image && isSame(image, record)) return image.Id;
  }
  return undefined;
}

function isSame(image: Image, { layers, config_hash = configHashOf(image) }: ImageRecord): boolean {
  return layers.length > 0 && image.RootFS.Layers.join() === layers.join() && configHashOf(image) === config_hash;
}
