// Makes a container on Podman, in its pod and with what only Podman has.
import { z } from "zod";
import type { Docker } from "../client.ts";
import type { ContainerSpec } from "../container-spec.ts";
import type { Container } from "../containers.ts";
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
  if (pod) await providePod(docker, pod);
  for (const key of pod?.shares.flatMap((namespace) => LEFT_TO_POD.get(namespace)?.split(" ") ?? []) ?? []) {
    delete json[key];
  }
  Object.assign(json, { pod: pod?.name, dependencyContainers: requires.map(resolve) });
  return (await docker.json("POST", "/libpod/containers/create", z.object({ Id: z.string() }), { json, ...LIBPOD })).Id;
}

export async function hasSecret(docker: Docker, name: string): Promise<boolean> {
  const schema = z.object({ Spec: z.object({ Name: z.string() }) });
  return (await docker.find(`/secrets/${encodeURIComponent(name)}`, schema))?.Spec.Name === name;
}
