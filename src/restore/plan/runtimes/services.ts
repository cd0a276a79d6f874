// What a restore makes of a point's Swarm services, and what this Swarm has against that.
import { isDeepStrictEqual } from "node:util";
import type { Docker } from "../../../docker/client.ts";
import type { Container } from "../../../docker/containers.ts";
import { missingBelongings } from "../../../docker/swarm/belongings.ts";
import { type Cluster, placementOf, readCluster } from "../../../docker/swarm/cluster.ts";
import { isJob, type ServiceDefinition, type ServiceSpec, withReplicas } from "../../../docker/swarm/schema.ts";
import { isFinished } from "../../../docker/swarm/tasks.ts";
import { Failure } from "../../../errors.ts";
import { redactedNames, splitVariable, unredact } from "../../../points/redaction.ts";
import { withEnvironmentOf } from "../../../points/service-secrets.ts";
import type { ContainerPlan } from "../containers.ts";

export interface ServiceStep {
  /** With the replicas that it is to have. */
  definition: ServiceDefinition;
  /** Its saved tasks, the oldest first. It has none if it ran on other nodes only, or not at all. */
  tasks: Container[];
  /** How many tasks it is sure to have on this node. */
  tasksHere: number;
}

export interface ServicePlan {
  steps: ServiceStep[];
  obstacles: Failure[];
  notes: string[];
  /** Those of the notes that are no warnings. */
  routine: string[];
}

const FILES_ALONE = `"restore --to DIR" gets the files without it.`;

/** Reads the Swarm, and changes nothing. With `partial`, the stack's other services are left alone. */
export async function planServices(
  docker: Docker,
  { controlled, present }: Pick<ContainerPlan, "controlled" | "present">,
  { start, partial }: { start: boolean; partial?: boolean },
): Promise<ServicePlan> {
  const plan: ServicePlan = { steps: [], obstacles: [], notes: [], routine: [] };
  const byService = Map.groupBy(controlled.filter(({ Swarm }) => Swarm), ({ Swarm }) => Swarm?.service.spec.Name);
  if (byService.size === 0) return plan;
  const cluster = await readCluster(docker);
  if (!cluster) {
    const hint = `Run "docker swarm init", or restore on a manager. ${FILES_ALONE}`;
    return {
      ...plan,
      obstacles: [new Failure("The point has Swarm services, and this engine manages no Swarm", hint)],
    };
  }
  const others = new Map<string, ServiceDefinition>();
  for (const tasks of byService.values()) {
    // In the middle of an update they differ, and the newer ones have yet to prove themselves.
    const [task] = tasks.sort((a, b) => Date.parse(a.State.StartedAt) - Date.parse(b.State.StartedAt));
    if (!task?.Swarm) continue;
    addService(plan, cluster, asTaskHasIt(task, task.Swarm.service), tasks, start);
    for (const other of partial ? [] : task.Swarm.others) {
      const { Name } = other.spec;
      const hidden = redactedNames(withEnvironmentOf(task, other));
      // Its data is not in the point, so it does not go back to an older image either.
      if (byService.has(Name) || others.has(Name) || cluster.services.some(({ Spec }) => Spec.Name === Name)) continue;
      others.set(Name, other);
      if (hidden.length === 0) addService(plan, cluster, other, [], start);
      else plan.notes.push(`The service ${Name} is not made: the point has no value for its ${hidden.join(", ")}`);
    }
  }
  for (const { definition } of plan.steps) {
    plan.obstacles.push(...await missingBelongings(docker, definition));
    const { Name } = definition.spec;
    const now = cluster.services.find(({ Spec }) => Spec.Name === Name)?.Spec;
    // An undo knows a service by its tasks.
    if (!now || runsTheSame(now, definition.spec) || present.some(({ Controller }) => Controller?.name === Name)) {
      continue;
    }
    plan.notes.push(
      `The service ${Name} has no task here, so an undo brings back its data, but not the spec that it has now. ` +
        `To keep that, save the output of "docker service inspect ${Name}"`,
    );
  }
  return plan;
}

function runsTheSame(one: ServiceSpec, other: ServiceSpec): boolean {
  // A field that is undefined is one that is not there.
  const plain = ({ TaskTemplate }: ServiceSpec): unknown => JSON.parse(JSON.stringify(TaskTemplate.ContainerSpec));
  return isDeepStrictEqual(plain(one), plain(other));
}

/** With what the user has given for the task: hidden variables, and paths that `--map` has moved. */
function asTaskHasIt(task: Container, saved: ServiceDefinition): ServiceDefinition {
  const definition = structuredClone(saved);
  const { ContainerSpec } = definition.spec.TaskTemplate;
  const values = Object.fromEntries((task.Config.Env ?? []).map(splitVariable));
  ContainerSpec.Env = unredact(withEnvironmentOf(task, saved), values).Config.Env;
  for (const mount of ContainerSpec.Mounts ?? []) {
    if (mount.Type !== "bind" || mount.Source?.includes("{{")) continue;
    mount.Source = task.HostConfig.Mounts?.find(({ Target }) => Target === mount.Target)?.Source ?? mount.Source;
  }
  return definition;
}

function addService(
  { steps, obstacles, notes, routine }: ServicePlan,
  cluster: Cluster,
  definition: ServiceDefinition,
  tasks: Container[],
  start: boolean,
): void {
  const { spec, finished } = definition;
  const { Name, Mode, TaskTemplate: { ContainerSpec, Placement } } = spec;
  const service = cluster.services.find(({ Spec }) => Spec.Name === Name);
  const present = service?.Spec;
  const mounts = ContainerSpec.Mounts ?? [];
  const lacksData = tasks.length === 0 && mounts.some(({ Type }) => Type === "volume");
  const runs = start && !lacksData && !finished;
  if (isJob(spec)) return void notes.push(`The service ${Name} was a job, and is not run again`);
  if (
    finished && service && isFinished(service, cluster.tasks.get(service.ID) ?? []) && runsTheSame(service.Spec, spec)
  ) {
    const note = `The service ${Name} has finished, and stays as it is`;
    notes.push(note);
    return void routine.push(note);
  }
  if (!runs && Mode.Global) {
    const why = lacksData ? "its volumes are not in the point" : "a global service cannot be made without starting it";
    return void notes.push(`The service ${Name} is not restored: ${why}`);
  }
  const replicas = Mode.Global ? 1 : runs ? Mode.Replicated?.Replicas ?? 0 : 0;
  const placement = placementOf(spec, cluster);
  const refuse = (message: string, hint: string): void => void obstacles.push(new Failure(message, hint));
  if (present && (isJob(present) || Boolean(present.Mode.Global) !== Boolean(Mode.Global))) {
    refuse(`The service ${Name} has another mode now, which Swarm cannot change`, `Run "docker service rm ${Name}".`);
  }
  // One that already had tasks elsewhere never counted on this node's data.
  const wasSpread = tasks.some(({ Impediment }) => Impediment?.kind === "elsewhere");
  const hasData = tasks.length > 0 &&
    mounts.some(({ Type, ReadOnly }) => Type === "volume" || Type === "bind" && !ReadOnly);
  const strays = placement === "not here" || placement === "also elsewhere" && !Mode.Global && !wasSpread;
  if (replicas > 0 && hasData && strays) {
    refuse(
      `The service ${Name} ${
        placement === "not here" ? "would get no task on this node" : "could land on another node"
      }, and its data is restored here`,
      "Give this node what its constraints ask for. Or restore with --no-start, and then change them and scale it up.",
    );
  }
  for (const port of ingressPortsOf(spec)) {
    const holder = cluster.services.find(({ Spec }) => Spec.Name !== Name && ingressPortsOf(Spec).includes(port));
    if (holder) refuse(`Port ${port} of ${Name} is taken by the service ${holder.Spec.Name}`, "Free that port first.");
  }
  const size = Mode.Global ? "one task on each node" : `${replicas} ${replicas === 1 ? "replica" : "replicas"}`;
  const again = ", because it had finished, and would run again on the restored data. So it will at the next deploy";
  const why = finished ? again : lacksData ? ", because its volumes are not in the point" : "";
  const note = `The service ${Name} ${present ? "gets the point's spec" : "is created"}, with ${size}${why}`;
  notes.push(note);
  if (!why) routine.push(note);
  const isSure = tasks.some(({ State }) => State.Running) &&
    (Mode.Global ? placement !== "not here" : placement === "here");
  steps.push({
    definition: { ...definition, spec: Mode.Global ? spec : withReplicas(spec, replicas) },
    tasks,
    tasksHere: isSure ? Math.min(replicas, Placement?.MaxReplicas || Infinity) : 0,
  });
}

function ingressPortsOf({ EndpointSpec }: ServiceSpec): string[] {
  return (EndpointSpec?.Ports ?? []).filter(({ PublishMode, PublishedPort }) =>
    PublishMode === "ingress" && PublishedPort
  )
    .map(({ PublishedPort, Protocol }) => `${PublishedPort}/${Protocol}`);
}
