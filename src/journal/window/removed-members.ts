// Brings back a container that will not simply start: one that was removed, or whose owner or network was replaced.
import type { Docker } from "../../docker/client.ts";
import { containerSpec } from "../../docker/container-spec.ts";
import { type Container, containerPath, inspectContainer, nameOf, removeContainer } from "../../docker/containers.ts";
import { controlledSuccessor } from "../../docker/controllers/control.ts";
import { networkingOf } from "../../docker/endpoints.ts";
import { writeInjectedFiles } from "../../docker/injected-files.ts";
import { type Member, release } from "../../docker/lifecycle.ts";
import {
  BUILT_IN_NETWORKS,
  createNetwork,
  inspectImage,
  inspectVolume,
  listNetworks,
  type Network,
} from "../../docker/resources.ts";
import { createContainer, describeContainer, describeContainers } from "../../docker/runtimes.ts";
import { Failure } from "../../errors.ts";
import { sleep } from "../../host/concurrency.ts";
import { dockerClients } from "../../host/process-table.ts";
import { commandLineOf } from "../../units/attached-clients.ts";
import { resolveReference } from "../../units/order.ts";
import { presentOwner } from "../../units/present-owner.ts";
import { ownerReferences } from "../../units/start-needs/needs.ts";

const POLL_MS = 100;
const CALM_MS = 1500;
const LONGEST_WAIT_MS = 30_000;
const KEPT_NAME = /-replaced-[0-9a-f]{12}$/;
const TAKES_DOWN = /^(compose )?(down|stop|kill|rm|restart)$/;

/** The members and their networks as they were before the window. */
export interface Past {
  containers?: Container[];
  networks?: Network[];
}

export function pastOf(containers: Container[], networks: Network[]): Past {
  const isUsed = ({ Name }: Network): boolean => containers.some((each) => Name in each.NetworkSettings.Networks);
  return { containers, networks: networks.filter(isUsed) };
}

/** The engine would also take the name for the beginning of an id. */
export async function containerNamed(docker: Docker, name: string): Promise<Container | undefined> {
  const container = await inspectContainer(docker, name);
  return container && nameOf(container) === name ? container : undefined;
}

/** The container that stands for a member now: whoever has its name, else the member under another. */
export async function successorOf(
  docker: Docker,
  { id, name, controller }: Pick<Member, "id" | "name" | "controller">,
): Promise<Container | undefined> {
  if (controller) return await controlledSuccessor(docker, controller, name);
  return await containerNamed(docker, name) ?? await inspectContainer(docker, id);
}

/** Whether a command on this machine is stopping or removing containers. */
export function isAnyoneTakingDown(): boolean {
  return dockerClients().some((client) => TAKES_DOWN.test(commandLineOf(client).verb));
}

/** Lets whoever is removing or replacing members finish, so that we neither race an updater nor are undone. */
export async function awaitCalm(docker: Docker, members: Member[]): Promise<void> {
  const end = performance.now() + LONGEST_WAIT_MS;
  let [seen, since] = ["", performance.now()];
  while (performance.now() < Math.min(end, since + CALM_MS)) {
    const successors = await Promise.all(members.map((member) => successorOf(docker, member)));
    const now = JSON.stringify(successors.map((each) => [each?.Id, each?.State.Running]));
    if (now !== seen || isAnyoneTakingDown()) [seen, since] = [now, performance.now()];
    await sleep(POLL_MS);
  }
}

/** Makes the member, or its successor, run. Returns what the user should know, if it had to be made anew. */
export async function revive(docker: Docker, member: Member, past: Past): Promise<string | undefined> {
  const found = await successorOf(docker, member);
  const now = found && docker.isPodman ? await describeContainer(docker, found.Id) : found;
  const before = past.containers?.find(({ Id }) => Id === member.id);
  if (now?.State.Running || now && !await isOrphaned(docker, now)) {
    // A run that was killed while it made this one may not have connected it yet.
    if (before && now.Id !== member.id && now.State.Status === "created") await connect(docker, now, before);
    return void await release(docker, { ...member, id: now.Id });
  }
  const model = now && now.Id !== member.id ? now : before;
  if (!model) throw new Failure(`${member.name} cannot be made anew: its settings are not known`, "Restore its unit.");
  const keptAs = await makeAnew(docker, model, now, past);
  return keptAs
    ? `${member.name} was made anew, because its network or namespace owner was replaced. The old one is kept as ${keptAs}`
    : `Something else removed ${member.name}, so it was made anew, without the files outside its mounts`;
}

/** Whether it names a network or a namespace owner by an id that is no more. */
export async function isOrphaned(docker: Docker, container: Container): Promise<boolean> {
  for (const reference of ownerReferences(container)) {
    const owner = await inspectContainer(docker, reference);
    if (!owner || KEPT_NAME.test(nameOf(owner))) return true;
  }
  const networks = await listNetworks(docker);
  return Object.entries(container.NetworkSettings.Networks).some(([name, { NetworkID }]) =>
    !BUILT_IN_NETWORKS.includes(name) && !networks.some(({ Id, Name }) => NetworkID ? Id === NetworkID : Name === name)
  );
}

/** Creates and starts a container like `model`. `old` steps aside for it, and its new name is returned. */
async function makeAnew(
  docker: Docker,
  model: Container,
  old: Container | undefined,
  past: Past,
): Promise<string | undefined> {
  const name = nameOf(model);
  await requireVolumes(docker, model);
  await recreateNetworks(docker, model, past);
  const containers = (await describeContainers(docker)).filter((each) => !KEPT_NAME.test(nameOf(each)));
  const resolve = (reference: string): string => {
    const earlier = resolveReference(reference, past.containers ?? []);
    const found = resolveReference(reference, containers) ??
      (earlier ? resolveReference(nameOf(earlier), containers) : presentOwner(model, reference, containers));
    if (found) return found.Id;
    throw new Failure(`${name} needs the container ${reference.slice(0, 12)}, which is gone`, `Recreate ${name}.`);
  };
  const isTagged = (await inspectImage(docker, model.Config.Image))?.Id === model.Image;
  const image = { id: model.Image, name: isTagged ? model.Config.Image : model.Image };
  const spec = containerSpec(model, docker.apiVersion, image, resolve, model.HostConfig.RestartPolicy);
  const keptAs = old && `${name}-replaced-${old.Id.slice(0, 12)}`;
  const relabel = async (container: Container, name: string, RestartPolicy: object): Promise<void> => {
    await docker.send("POST", containerPath(container.Id, "update"), { json: { RestartPolicy } });
    if (nameOf((await inspectContainer(docker, container.Id)) ?? container) === name) return;
    await docker.send("POST", containerPath(container.Id, "rename"), { query: { name } });
  };
  await using undo = new AsyncDisposableStack();
  if (old && keptAs) {
    undo.defer(() => relabel(old, name, model.HostConfig.RestartPolicy));
    await relabel(old, keptAs, { Name: "no" });
  }
  const { id: Id } = await createContainer(docker, name, model, spec, resolve);
  // Without an old one to go back to, even one that does not start is worth keeping.
  if (old) undo.defer(() => removeContainer(docker, Id));
  await writeInjectedFiles(docker, Id, model.CopiedFiles ?? []);
  const made = await describeContainer(docker, Id);
  if (made) await connect(docker, made, model);
  await release(docker, { id: Id, name, action: "stop", after: [] });
  undo.move();
  return keptAs;
}

async function requireVolumes(docker: Docker, model: Container): Promise<void> {
  for (const { Name } of model.Mounts) {
    if (!Name || await inspectVolume(docker, Name)) continue;
    throw new Failure(
      `${nameOf(model)} was removed with its volume ${Name}, and is not started on an empty one`,
      "Restore its unit.",
    );
  }
}

/** Makes those of its networks again that have been removed. */
async function recreateNetworks(docker: Docker, model: Container, past: Past): Promise<void> {
  const present = await listNetworks(docker);
  for (const network of past.networks ?? []) {
    if (!(network.Name in model.NetworkSettings.Networks) || present.some(({ Name }) => Name === network.Name)) {
      continue;
    }
    await createNetwork(docker, network);
  }
}

async function connect(docker: Docker, container: Container, model: Container): Promise<void> {
  for (const [network, EndpointConfig] of networkingOf(model, docker.apiVersion).endpoints.slice(1)) {
    if (network in container.NetworkSettings.Networks) continue;
    await docker.send("POST", `/networks/${encodeURIComponent(network)}/connect`, {
      json: { Container: container.Id, EndpointConfig },
    });
  }
}
