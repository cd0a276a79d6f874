// Adds to Swarm's tasks their services, and whether each service can be scaled to 0 and back.
import { z } from "zod";
import { messageOf } from "../../errors.ts";
import type { Docker } from "../client.ts";
import type { Container } from "../containers.ts";
import { changesImage, losesVolumes } from "../controllers/impediments.ts";
import type { Impediment } from "../controllers/schema.ts";
import { isEngineAway } from "../faults.ts";
import { type Cluster, pinHint, placementOf, readCluster } from "./cluster.ts";
import {
  SERVICE_LABEL,
  type ServiceDefinition,
  STACK_LABEL,
  swarmConfigSchema,
  swarmNetworkSchema,
  type SwarmService,
} from "./schema.ts";

const taskSchema = z.object({
  ServiceID: z.string().default(""),
  NodeID: z.string().optional(),
  Status: z.object({ State: z.string() }),
});
const LIVE_TASK = /^(assigned|accepted|preparing|ready|starting|running)$/;

/** Changes `tasks`, which are among `all`. A Swarm that does not answer leaves them with an impediment only. */
export async function describeTasks(docker: Docker, tasks: Container[], all: Container[]): Promise<void> {
  const giveUp = (reason: string, hint: string): void => {
    for (const task of tasks.filter(({ Swarm }) => !Swarm)) task.Impediment = { kind: "elsewhere", reason, hint };
  };
  try {
    const cluster = await readCluster(docker);
    if (!cluster) return giveUp("this node is no manager", `Make it one with "docker node promote".`);
    await describeIn(docker, cluster, tasks, all);
    giveUp("its service is gone", "Wait until Swarm has removed the task.");
  } catch (error) {
    if (await isEngineAway(docker, error)) throw error;
    giveUp(`the Swarm cannot describe its service: ${messageOf(error)}`, `See "docker node ls".`);
  }
}

async function describeIn(docker: Docker, cluster: Cluster, tasks: Container[], all: Container[]): Promise<void> {
  const live = (await docker.json("GET", "/tasks", z.array(taskSchema))).filter(({ Status }) =>
    LIVE_TASK.test(Status.State)
  );
  const definitions = new Map<SwarmService, Promise<ServiceDefinition>>();
  const define = (service: SwarmService): Promise<ServiceDefinition> =>
    definitions.getOrInsertComputed(service, () => definitionOf(docker, service));
  const hereOf = ({ Spec }: SwarmService): Container[] =>
    all.filter(({ Config }) => Config.Labels[SERVICE_LABEL] === Spec.Name);
  for (const task of tasks) {
    const service = cluster.services.find(({ ID }) => ID === task.Config.Labels["com.docker.swarm.service.id"]);
    if (!service) continue;
    const { Name, Mode, Labels } = service.Spec;
    const stack = Labels?.[STACK_LABEL];
    const others = cluster.services.filter((other) =>
      stack && other.Spec.Labels?.[STACK_LABEL] === stack && hereOf(other).length === 0
    );
    const isSpread = live.some(({ ServiceID, NodeID }) => ServiceID === service.ID && NodeID !== cluster.here);
    const described = { service: await define(service), others: await Array.fromAsync(others, define) };
    task.Impediment = task.State.Running ? await impedimentOf(docker, cluster, service, task, isSpread) : undefined;
    const tasksHere = hereOf(service).filter(({ State }) => State.Running).length;
    task.Controller = { kind: "swarm", name: Name, replicas: Mode.Replicated?.Replicas ?? 0, tasksHere };
    task.Swarm = described;
  }
}

async function impedimentOf(
  docker: Docker,
  cluster: Cluster,
  { Spec, UpdateStatus }: SwarmService,
  task: Container,
  isSpread: boolean,
): Promise<Impediment | undefined> {
  const stuck = (reason: string, hint: string): Impediment => ({ kind: "stuck", reason, hint });
  if (isSpread) return { kind: "elsewhere", reason: "its service has tasks on other nodes", hint: pinHint(Spec.Name) };
  if (!Spec.Mode.Replicated) {
    const reason = `its service is ${Spec.Mode.Global ? "global" : "a job"}, and cannot be scaled`;
    return stuck(reason, "Deploy it as a replicated service.");
  }
  const placement = placementOf(Spec, cluster);
  if (placement === "also elsewhere") {
    return stuck("a new task could land on another node, without its data", pinHint(Spec.Name));
  }
  if (placement === "not here") {
    return stuck("this node would get no new task", "Make the node active, and let it meet the service's constraints.");
  }
  const losing = losesVolumes(task);
  if (losing) return losing;
  if (/^(updating|paused|rollback_started|rollback_paused)$/.test(UpdateStatus?.State ?? "")) {
    const hint = `See "docker service ps ${Spec.Name}", and finish the update or roll it back.`;
    return { kind: "changed", reason: "an update of its service is unfinished", hint };
  }
  return await changesImage(docker, task, Spec.TaskTemplate.ContainerSpec.Image);
}

async function definitionOf(docker: Docker, { Spec }: SwarmService): Promise<ServiceDefinition> {
  const spec = structuredClone(Spec);
  const networks = await Array.fromAsync(
    [...spec.TaskTemplate.Networks ?? [], ...spec.Networks ?? []],
    async (each) => {
      const network = await docker.json("GET", `/networks/${encodeURIComponent(each.Target)}`, swarmNetworkSchema);
      each.Target = network.Name;
      return network;
    },
  );
  const configs = await Array.fromAsync(spec.TaskTemplate.ContainerSpec.Configs ?? [], async ({ ConfigID }) => {
    const path = `/configs/${encodeURIComponent(ConfigID)}`;
    return (await docker.json("GET", path, z.object({ Spec: swarmConfigSchema }))).Spec;
  });
  return { spec, networks, configs };
}
