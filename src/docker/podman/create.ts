// Makes a container on Podman, in its pod and with what only Podman has.
import { z } from "zod";
import type { Docker } from "../client.ts";
import type { ContainerSpec } from "../container-spec.ts";
import { type Container, inspectContainer } from "../containers.ts";
import { providePod } from "./pods.ts";
import { libpodRequest } from "./request.ts";
import { LIBPOD } from "./schema.ts";

/** What a container must leave to its pod, for each namespace that the pod shares. */
const LEFT_TO_POD = new Map([
  ["net", "netns Networks portmappings network_options publish_image_ports dns_server dns_search dns_option hostadd"],
  ["ipc", "ipcns shm_size"],
  ["uts", "utsns hostname"],
  ["pid", "pidns"],
  ["user", "userns idmappings"],
  ["cgroup", "cgroupns"],
]);

const requestedMountsSchema = z.object({
  mounts: z.array(z.looseObject({ source: z.string(), destination: z.string() })),
  volumes: z.array(z.looseObject({ Name: z.string(), Dest: z.string() })),
});

/** Returns its id. `resolve` gives today's id for a container that it names. */
export async function createOnPodman(
  docker: Docker,
  name: string,
  { Podman }: Container,
  spec: ContainerSpec,
  resolve: (reference: string) => string,
): Promise<string> {
  const json = { ...libpodRequest(name, spec), ...Podman?.settings };
  const { pod, role, requires = [] } = Podman ?? {};
  if (pod && role === "infra") return await providePod(docker, pod, json);
  const infraId = pod && await providePod(docker, pod);
  if (infraId) Object.assign(json, await mountsBeside(docker, infraId, json));
  for (const key of pod?.shares.flatMap((namespace) => LEFT_TO_POD.get(namespace)?.split(" ") ?? []) ?? []) {
    delete json[key];
  }
  Object.assign(json, { pod: pod?.name, dependencyContainers: requires.map(resolve) });
  return (await docker.json("POST", "/libpod/containers/create", z.object({ Id: z.string() }), { json, ...LIBPOD })).Id;
}

/** Podman gives a container the mounts of its pod, and refuses a request that names one of those again. */
async function mountsBeside(docker: Docker, infraId: string, request: Record<string, unknown>): Promise<object> {
  const given = (await inspectContainer(docker, infraId))?.Mounts ?? [];
  const isOwn = (source: string, target: string): boolean =>
    !given.some(({ Name, Source, Destination }) => Destination === target && (Name || Source) === source);
  const { mounts, volumes } = requestedMountsSchema.parse(request);
  return {
    mounts: mounts.filter(({ source, destination }) => isOwn(source, destination)),
    volumes: volumes.filter(({ Name, Dest }) => isOwn(Name, Dest)),
  };
}

export async function hasSecret(docker: Docker, name: string): Promise<boolean> {
  const schema = z.object({ Spec: z.object({ Name: z.string() }) });
  return (await docker.find(`/secrets/${encodeURIComponent(name)}`, schema))?.Spec.Name === name;
}
