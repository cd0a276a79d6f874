import { dirname } from "node:path";
import type { EngineContext } from "../../context.ts";
import { DockerError } from "../../docker/client.ts";
import { containerSpec } from "../../docker/container-spec.ts";
import { type Container, listContainers, nameOf } from "../../docker/containers.ts";
import { writeInjectedFiles } from "../../docker/injected-files.ts";
import { inspectImage, isImageId, tagImage } from "../../docker/resources.ts";
import { createContainer, describeContainer } from "../../docker/runtimes.ts";
import { droppedSettings } from "../../docker/unkept-settings.ts";
import { disk } from "../../host/disk.ts";
import { exists } from "../../host/files.ts";
import { randomId } from "../../host/state.ts";
import type { Journal } from "../../journal/journal.ts";
import type { Manifest } from "../../points/manifest.ts";
import { orderMembers, resolveReference } from "../../units/order.ts";
import type { UnitOutcome } from "../../units/outcome.ts";
import type { ContainerStep } from "../plan/container-step.ts";
import { earlierInits } from "../plan/runtimes/podman-ties.ts";

const SAME_ENGINE = "To have those settings, restore on an engine like the one that the point was made on.";

/**
 * Creates the containers that are not kept, stopped, and under another name while theirs is in use. Doing that before
 * the window shows early whether the engine takes them. Returns the ids that the saved ids have become.
 */
export async function createContainers(
  context: EngineContext,
  journal: Journal,
  outcome: UnitOutcome,
  steps: ContainerStep[],
  images: Map<string, string>,
  outside: Manifest["outside_containers"],
): Promise<Map<string, string>> {
  const { docker, signal } = context;
  const saved = steps.map((step) => step.saved);
  const ids = new Map(
    steps.flatMap(({ saved, existing, action }) =>
      action === "keep" && existing ? [[saved.Id, existing.Id] as const] : []
    ),
  );
  const resolve = (reference: string): string => {
    const container = resolveReference(reference, saved);
    return (container && ids.get(container.Id)) ?? outside.find(({ id }) => id.startsWith(reference))?.name ??
      reference;
  };
  const order = orderMembers(saved, () => "stop", (one, other) => earlierInits(one, saved).includes(other)).flatMap((
    { id },
  ) => steps.filter((step) => step.saved.Id === id));
  const isInfra = ({ saved }: ContainerStep): number => Number(saved.Podman?.role === "infra");
  order.sort((one, other) => isInfra(other) - isInfra(one));
  const made = order.filter(({ action }) => action !== "keep");
  await using _names = await borrowNames(context, made, images);
  for (const { saved, existing, rehomed } of made) {
    signal.throwIfAborted();
    const name = nameOf(saved);
    const imageId = images.get(saved.Image) ?? saved.Image;
    const spec = containerSpec(
      await withMountedImages(context, saved, images, !rehomed),
      docker.apiVersion,
      { id: imageId, name: await nameForImage(context, saved.Config.Image, imageId, !rehomed) },
      resolve,
    );
    await using _paths = await standInsForMissingBinds(saved, docker.isPodman);
    // It comes with its pod, which stays like a network if the restore fails.
    if (saved.Podman?.role === "infra" && docker.isPodman) {
      ids.set(saved.Id, (await createContainer(docker, name, saved, spec, resolve)).id);
      continue;
    }
    // The journal knows it by this name until it has an id.
    const created = { id: existing ? `${name}-kopi-docka-${randomId()}` : name, name, replaces: existing?.Id };
    await journal.update(({ restore }) => restore?.created.push(created));
    const { id, unconnected } = await createContainer(docker, created.id, saved, spec, resolve)
      .catch(async (error: unknown) => {
        if (error instanceof DockerError) await journal.update(({ restore }) => restore?.created.pop());
        throw error;
      });
    await journal.update(() => created.id = id);
    ids.set(saved.Id, id);
    await writeInjectedFiles(docker, id, saved.CopiedFiles ?? []);
    for (const [network, EndpointConfig] of unconnected) {
      await docker.send("POST", `/networks/${encodeURIComponent(network)}/connect`, {
        json: { Container: id, EndpointConfig },
      });
    }
    const described = await describeContainer(docker, id);
    const lost = [...spec.lost, ...described ? droppedSettings(spec, described) : []];
    if (lost.length > 0) {
      outcome.warn(`${name} comes back without what this engine does not take: ${lost.join(", ")}`, SAME_ENGINE);
    }
  }
  return ids;
}

/**
 * An image's name that another container runs by goes back to that one's image afterwards. Or the next "compose up" of
 * its stack would start an older program on its data.
 */
async function borrowNames(
  { docker, reporter }: EngineContext,
  made: ContainerStep[],
  images: Map<string, string>,
): Promise<AsyncDisposable> {
  await using returns = new AsyncDisposableStack();
  let others: Container[] | undefined;
  for (const [name, [first]] of Map.groupBy(made, ({ saved }) => saved.Config.Image)) {
    const current = await inspectImage(docker, name);
    if (!first || !current || current.Id === (images.get(first.saved.Image) ?? first.saved.Image)) continue;
    others ??= (await listContainers(docker)).filter(({ Id }) => made.every(({ existing }) => existing?.Id !== Id));
    const user = others.find(({ Config, Image, State }) =>
      State.Running && Config.Image === name && Image === current.Id
    );
    if (!user) continue;
    returns.defer(async () => {
      await tagImage(docker, current.Id, name);
      const text = `${name} still names the image of ${nameOf(user)}, not the one that ${nameOf(first.saved)} gets`;
      reporter.warning(text, `A "docker compose up" would put it on that one. Give each a tag of its own.`);
    });
  }
  return returns.move();
}

async function withMountedImages(
  context: EngineContext,
  saved: Container,
  images: Map<string, string>,
  mayTag: boolean,
): Promise<Container> {
  const container = structuredClone(saved);
  for (const mount of container.HostConfig.Mounts ?? []) {
    const id = mount.Type === "image" && images.get(mount.Source ?? "");
    if (id && mount.Source) mount.Source = await nameForImage(context, mount.Source, id, mayTag);
  }
  return container;
}

/** The name by which the container asked for its image, which is made to mean that image again. */
async function nameForImage(
  { docker, reporter }: EngineContext,
  reference: string,
  id: string,
  mayTag: boolean,
): Promise<string> {
  const current = await inspectImage(docker, reference);
  if (current?.Id === id) return reference;
  if (!mayTag || reference.includes("@") || isImageId(reference)) return id;
  if (current) {
    reporter.warning(
      `${reference} had moved to another image (${current.Id.slice(0, 19)}), and now names the saved one again`,
    );
  }
  await tagImage(docker, id, reference);
  return reference;
}

/** The engine refuses a `--mount` of a path that is not there, Podman also a `-v`, and the swap has yet to put it there. */
async function standInsForMissingBinds({ HostConfig, Mounts }: Container, all: boolean): Promise<AsyncDisposable> {
  await using made = new AsyncDisposableStack();
  const make = async (path: string): Promise<void> => {
    if (await exists(path)) return;
    await make(dirname(path));
    await disk.mkdir(path);
    made.defer(() => disk.remove(path));
  };
  for (const { Type, Source } of all ? Mounts : HostConfig.Mounts ?? []) {
    if (Type === "bind" && Source) await make(Source);
  }
  return made.move();
}
