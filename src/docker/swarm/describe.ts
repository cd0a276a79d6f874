// Adds to Swarm's tasks their services, and whether each service can be scaled to 0 and back.
import { z } from "zod";
import { messageOf } from "../../errors.ts";
import { type Docker, DockerError } from "../client.ts";
import type { Container } from "../containers.ts";
import { changesImage, losesVolumes } from "../controllers/impediments.ts";
import type { Impediment } from "../controllers/schema.ts";
import { isEngineAway } from "../faults.ts";
import { type Cluster, pinHint, placementOf, readCluster } from "./cluster.ts";
import {
  SERVICE_LABEL,
  type ServiceDefinition,
  type ServiceSpec,
  STACK_LABEL,
  swarmConfigSchema,
  swarmNetworkSchema,
  type SwarmService,
} from "./schema.ts";
import { placesTiedToTask } from "./task-mounts.ts";
import { isFinished, isOnItsWay, isWanted, type Task } from "./tasks.ts";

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
  const tasksOf = ({ ID }: SwarmService): Task[] => cluster.tasks.get(ID) ?? [];
  const definitions = new Map<SwarmService, Promise<ServiceDefinition>>();
  const define = (service: SwarmService): Promise<ServiceDefinition> =>
    definitions.getOrInsertComputed(service, async () => (
      { ...await definitionOf(docker, service.Spec), finished: isFinished(service, tasksOf(service)) }
    ));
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
    const due = tasksOf(service).filter(isWanted).some(({ NodeID }) =>
      NodeID ? NodeID === cluster.here : placementOf(service.Spec, cluster) !== "not here"
    );
    const described = {
      service: await servingDefinition(docker, service, tasksOf(service), task) ?? await define(service),
      others: await Array.fromAsync(others, define),
      due,
    };
    task.Impediment = task.State.Running || due
      ? await impedimentOf(docker, cluster, service, tasksOf(service), task)
      : undefined;
    const tasksHere = hereOf(service).filter(({ State }) => State.Running).length;
    task.Controller = { kind: "swarm", name: Name, replicas: Mode.Replicated?.Replicas ?? 0, tasksHere };
    task.Swarm = described;
  }
}

function isUpdating({ UpdateStatus }: SwarmService): boolean {
  return /^(updating|paused|rollback_started|rollback_paused)$/.test(UpdateStatus?.State ?? "");
}

/** During an update, the service's spec may never have run. The data goes with the one that the running task has. */
async function servingDefinition(
  docker: Docker,
  service: SwarmService,
  tasks: Task[],
  { Config, State }: Container,
): Promise<ServiceDefinition | undefined> {
  const TaskTemplate = tasks.find(({ ID }) => ID === Config.Labels["com.docker.swarm.task.id"])?.Spec;
  if (!State.Running || !TaskTemplate || !isUpdating(service)) return undefined;
  return await definitionOf(docker, { ...service.Spec, TaskTemplate }).catch((error: unknown) => {
    // A config that only the earlier spec names can be removed, and that spec cannot come back without it.
    if (error instanceof DockerError && error.status === 404) return undefined;
    throw error;
  });
}

async function impedimentOf(
  docker: Docker,
  cluster: Cluster,
  service: SwarmService,
  tasks: Task[],
  task: Container,
): Promise<Impediment | undefined> {
  const { Spec } = service;
  const isSpread = tasks.some((each) =>
    (isOnItsWay(each) || each.Status.State === "running") && each.NodeID !== cluster.here
  );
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
  const tied = placesTiedToTask(Spec, Math.max(0, ...tasks.filter(isWanted).map(({ Slot = 0 }) => Slot))).join(", ");
  if (tied) {
    return stuck(
      `a new task would not get the data at ${tied}, which is named after the task or its slot`,
      "Move that data to a name that a new task gets too: a fixed one, or that of a slot from 1 to its replicas.",
    );
  }
  if (isUpdating(service)) {
    const hint = `See "docker service ps ${Spec.Name}", and finish the update or roll it back.`;
    return { kind: "changed", reason: "an update of its service is unfinished", hint };
  }
  const { Condition, MaxAttempts } = Spec.TaskTemplate.RestartPolicy ?? {};
  if (Condition === "none" || MaxAttempts) {
    const hint = `Give it a restart_policy without "condition: none" and max_attempts.`;
    return { kind: "changed", reason: "its restarts are limited, so a new task that fails could stay down", hint };
  }
  return await changesImage(docker, task, Spec.TaskTemplate.ContainerSpec.Image);
}

async function definitionOf(docker: Docker, original: ServiceSpec): Promise<ServiceDefinition> {
  const spec = structuredClone(original);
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
