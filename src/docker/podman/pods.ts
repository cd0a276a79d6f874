// Reads a pod's own settings, and makes a pod again. Docker's API knows no pods.
import { z } from "zod";
import type { Docker } from "../client.ts";
import { containerPath, stringMap, strings } from "../containers.ts";
import { LIBPOD, type PodmanContainer } from "./schema.ts";

type Pod = NonNullable<PodmanContainer["pod"]>;

/** What a pod takes over from the request for its infra container. */
const FROM_INFRA = (
  "netns portmappings Networks network_options dns_server dns_search dns_option hostadd sysctl userns idmappings " +
  "pidns shm_size mounts volumes"
).split(" ");

const podSchema = z.object({
  Name: z.string(),
  Hostname: z.string().optional(),
  ExitPolicy: z.string().optional(),
  RestartPolicy: z.string().optional(),
  Labels: stringMap,
  CreateCgroup: z.boolean().default(false),
  InfraContainerID: z.string().default(""),
  SharedNamespaces: strings,
  Containers: z.array(z.object({ Id: z.string(), Name: z.string(), State: z.string() })).nullish()
    .transform((list) => list ?? []),
  cpu_period: z.number().optional(),
  cpu_quota: z.number().optional(),
  cpu_shares: z.number().optional(),
  cpuset_cpus: z.string().optional(),
  cpuset_mems: z.string().optional(),
  memory_limit: z.number().optional(),
  memory_swap: z.number().optional(),
});

function podPath(name: string): string {
  return `/libpod/pods/${encodeURIComponent(name)}/json`;
}

/** The pod that a container lives in, as it is now. */
export async function podAround(docker: Docker, id: string): Promise<z.output<typeof podSchema> | undefined> {
  const found = await docker.find(`/libpod${containerPath(id, "json")}`, z.object({ Pod: z.string() }), LIBPOD);
  return found?.Pod ? await docker.find(podPath(found.Pod), podSchema, LIBPOD) : undefined;
}

export async function describePod(docker: Docker, id: string): Promise<Pod> {
  const pod = await docker.json("GET", podPath(id), podSchema, LIBPOD);
  const { cpu_period: period, cpu_quota: quota, cpu_shares: shares, cpuset_cpus: cpus, cpuset_mems: mems } = pod;
  return {
    name: pod.Name,
    shares: pod.SharedNamespaces.toSorted(),
    settings: {
      hostname: pod.Hostname || undefined,
      exit_policy: pod.ExitPolicy,
      restart_policy: pod.RestartPolicy || undefined,
      labels: pod.Labels,
      no_infra: pod.InfraContainerID === "",
      share_parent: pod.CreateCgroup,
      resource_limits: {
        cpu: period || shares || cpus || mems ? { period, quota, shares, cpus, mems } : undefined,
        memory: pod.memory_limit ? { limit: pod.memory_limit, swap: pod.memory_swap } : undefined,
      },
    },
  };
}

/**
 * Makes the pod unless it is there, and returns the id of its infra container. `infra` is the request that would make
 * that container.
 */
export async function providePod(docker: Docker, pod: Pod, infra?: Record<string, unknown>): Promise<string> {
  const present = await docker.find(podPath(pod.name), podSchema, LIBPOD);
  if (present?.Name === pod.name) return present.InfraContainerID;
  const json = {
    ...pod.settings,
    name: pod.name,
    ...infra && {
      ...Object.fromEntries(FROM_INFRA.map((key) => [key, infra[key]])),
      shared_namespaces: pod.shares.length > 0 ? pod.shares : ["none"],
      infra_name: infra.name,
      infra_image: infra.image,
      infra_command: infra.entrypoint,
    },
  };
  await docker.send("POST", "/libpod/pods/create", { json, ...LIBPOD });
  return (await docker.json("GET", podPath(pod.name), podSchema, LIBPOD)).InfraContainerID;
}
