// The two places where Podman and Swarm differ from a plain Docker Engine in what a container is and how it is made.
import { z } from "zod";
import type { Docker } from "./client.ts";
import type { ContainerSpec } from "./container-spec.ts";
import { type Container, inspectContainer, listContainers } from "./containers.ts";
import type { Faults } from "./faults.ts";
import { createOnPodman } from "./podman/create.ts";
import { describePodmanContainers } from "./podman/describe.ts";
import { describeTasks } from "./swarm/describe.ts";
import { SERVICE_LABEL } from "./swarm/schema.ts";

/** Like `listContainers`, with their pods, services and controllers. A plain engine is asked nothing more. */
export async function describeContainers(
  docker: Docker,
  known: Container[] = [],
  faults: Faults = new Map(),
): Promise<Container[]> {
  const containers = await listContainers(docker, known, faults);
  const fresh = containers.filter((each) => !known.includes(each) && !faults.has(each.Id));
  const tasks = fresh.filter(({ Config }) => Config.Labels[SERVICE_LABEL]);
  if (docker.isPodman && fresh.length > 0) await describePodmanContainers(docker, fresh, faults);
  else if (tasks.length > 0) await describeTasks(docker, tasks, containers);
  return containers;
}

/** One container that no controller runs, as `describeContainers` would give it. */
export async function describeContainer(docker: Docker, id: string): Promise<Container | undefined> {
  const container = await inspectContainer(docker, id);
  const faults: Faults = new Map();
  if (container && docker.isPodman) await describePodmanContainers(docker, [container], faults);
  for (const fault of faults.values()) throw fault;
  return container;
}

/** Returns its id, and the networks that it has yet to be connected to. `spec` was made from `saved`. */
export async function createContainer(
  docker: Docker,
  name: string,
  saved: Container,
  spec: ContainerSpec,
  resolve: (reference: string) => string,
): Promise<{ id: string; unconnected: ContainerSpec["moreNetworks"] }> {
  if (docker.isPodman) return { id: await createOnPodman(docker, name, saved, spec, resolve), unconnected: [] };
  const request = { query: { name }, json: spec.body };
  const { Id } = await docker.json("POST", "/containers/create", z.object({ Id: z.string() }), request);
  return { id: Id, unconnected: spec.moreNetworks };
}
