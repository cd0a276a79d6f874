// Finds out which newer images there are for a unit. No tag stays moved until the update is applied.
import { isInRegistry } from "../../backup/images.ts";
import type { EngineContext } from "../../context.ts";
import type { Docker } from "../../docker/client.ts";
import { type Container, listContainers, nameOf } from "../../docker/containers.ts";
import { pullImage, registryDigest, usesContainerdStore } from "../../docker/images.ts";
import { type Image, inspectImage, isImageId, tagImage } from "../../docker/resources.ts";
import { Failure, messageOf } from "../../errors.ts";
import type { ImageUse } from "./record.ts";

const NAMES_A_REGISTRY = /^([^/]*[.:][^/]*|localhost)\//;
const NO_SUCH_IMAGE = /denied|not found|unauthorized|manifest unknown|does not exist/i;

/** A container, with the image that it is to run. */
export interface Wish {
  container: Container;
  reference: string;
  /** False where Compose builds it, or is told not to pull it. */
  mayPull: boolean;
}

export interface FoundImages {
  uses: ImageUse[];
  warnings: string[];
}

/** Without `pull` it only asks the registries, and a `to` that is not on the engine is the registry's digest. */
export async function findNewerImages(context: EngineContext, wishes: Wish[], pull: boolean): Promise<FoundImages> {
  const { docker } = context;
  const found: FoundImages = { uses: [], warnings: [] };
  for (const [reference, same] of Map.groupBy(wishes, ({ reference }) => reference)) {
    const tagged = await inspectImage(docker, reference);
    const isFixed = tagged && (isImageId(reference) || reference.includes("@"));
    const isPulled = !isFixed && same.every(({ mayPull }) => mayPull) &&
      (!tagged || await comesFromRegistry(context, reference, tagged, found.warnings));
    const to = isPulled ? await newest(context, reference, tagged, pull) : tagged?.Id;
    if (!to) throw new Failure(`The image ${reference} is not on this engine`, "Build or pull it, then update again.");
    for (const [from, users] of Map.groupBy(same, ({ container }) => container.Image)) {
      const containers = users.map(({ container }) => nameOf(container));
      const isRenamed = users.some(({ container }) => container.Config.Image !== reference);
      found.uses.push({ reference, containers, from, to, tagged: tagged?.Id, isRenamed });
    }
  }
  return found;
}

/** Makes each name mean the image that `choose` gives. */
export async function pointTags(docker: Docker, uses: ImageUse[], choose: (use: ImageUse) => string): Promise<void> {
  for (const use of uses.filter(({ reference }) => !isImageId(reference) && !reference.includes("@"))) {
    const id = choose(use);
    if ((await inspectImage(docker, use.reference))?.Id !== id) await tagImage(docker, id, use.reference);
  }
}

/** When a unit goes back. All units share a name, and none may be left to be downgraded by its next "compose up". */
export async function pointTagsBack(docker: Docker, uses: ImageUse[]): Promise<void> {
  const running = (await listContainers(docker)).filter(({ State }) => State.Running);
  await pointTags(docker, uses, ({ reference, containers, from, to, tagged, isRenamed }) => {
    const theirs = running.find((each) =>
      each.Config.Image === reference && [to, tagged].includes(each.Image) && each.Image !== from &&
      !containers.includes(nameOf(each))
    );
    return theirs?.Image ?? (isRenamed ? tagged ?? to : from);
  });
}

/** What was built here must not be replaced by a stranger's image of that name. */
async function comesFromRegistry(
  context: EngineContext,
  reference: string,
  image: Image,
  warnings: string[],
): Promise<boolean> {
  const { docker, signal } = context;
  if (image.RepoDigests.length === 0) return false;
  if (!await usesContainerdStore(docker) || await isInRegistry(context, image)) return true;
  await registryDigest(docker, reference, signal).catch((error: unknown) => {
    // A name with no registry in it is as likely to be local as Docker Hub's.
    if (NAMES_A_REGISTRY.test(reference) && !NO_SUCH_IMAGE.test(messageOf(error))) throw notPulled(reference, error);
  });
  warnings.push(`${reference} is not pulled: no registry gives the present one, so it may have been built here`);
  return false;
}

async function newest(
  { docker, reporter, signal }: EngineContext,
  reference: string,
  tagged: Image | undefined,
  pull: boolean,
): Promise<string | undefined> {
  try {
    if (!pull) {
      const digest = await registryDigest(docker, reference, signal);
      return tagged?.RepoDigests.some((each) => each.endsWith(`@${digest}`)) ? tagged.Id : digest;
    }
    using progress = reporter.progress(`Pulling ${reference}`, 0);
    await pullImage(docker, reference, signal, progress.update);
  } catch (error) {
    signal.throwIfAborted();
    throw notPulled(reference, error);
  }
  const pulled = await inspectImage(docker, reference);
  // Or the next "docker compose up" would apply what has not been tried, or has failed.
  if (tagged && pulled?.Id !== tagged.Id) await tagImage(docker, tagged.Id, reference);
  return pulled?.Id;
}

function notPulled(reference: string, cause: unknown): Failure {
  const hint = `Nothing was stopped. Try "docker pull ${reference}"; a private registry needs "docker login".`;
  return new Failure(`${reference} cannot be pulled: ${messageOf(cause)}`, hint, { cause });
}
