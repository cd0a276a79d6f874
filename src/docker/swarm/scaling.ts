// Scales a service to 0 and back, and gives it a restored spec.
import { Failure, messageOf } from "../../errors.ts";
import { sleep } from "../../host/concurrency.ts";
import { type Docker, DockerError } from "../client.ts";
import { containersLabelled } from "../containers.ts";
import { CONTROLLER_START_SECONDS, type SwarmController } from "../controllers/schema.ts";
import { patiently } from "../patiently.ts";
import { SERVICE_LABEL, serviceSchema, type ServiceSpec, type SwarmService, withReplicas } from "./schema.ts";
import { hasEnded, isOnItsWay, listTasks, type Task } from "./tasks.ts";

const POLL_MS = 100;
const RETRY_MS = 250;
/** After a boot the engine answers before its Swarm has a leader. */
const MANAGER_PATIENCE_MS = 60_000;
const DEFAULT_GRACE_NANOSECONDS = 10e9;
/** Swarm tries for ever. This many failed tasks for each that is wanted are taken as its answer. */
const FAILURES_PER_TASK = 3;

export async function scaleDown(docker: Docker, { name }: SwarmController): Promise<void> {
  const before = await revise(
    docker,
    name,
    (spec) => spec?.Mode.Replicated?.Replicas ? withReplicas(spec, 0) : undefined,
  );
  const grace = (before?.Spec.TaskTemplate.ContainerSpec.StopGracePeriod ?? DEFAULT_GRACE_NANOSECONDS) / 1e6;
  const end = performance.now() + grace + 60_000;
  // A task between two restarts has no running container, and may start before its node hears of the change.
  while (before && (await tasksOf(docker, name)).some(isOnItsWay) || await countRunning(docker, name) > 0) {
    if ((await untilAccepted(() => serviceNamed(docker, name)))?.Spec.Mode.Replicated?.Replicas) {
      throw new Failure(
        `Something deployed or scaled the service ${name} while it was being stopped`,
        "Try again, and keep deployments from running during backups and restores.",
      );
    }
    if (performance.now() > end) {
      throw new Failure(`The service ${name} was scaled to 0, and its tasks still run`, psHint(name));
    }
    await sleep(POLL_MS);
  }
}

/** A count that somebody else has set meanwhile stays. */
export async function scaleUp(docker: Docker, { name, replicas, tasksHere, restored }: SwarmController): Promise<void> {
  // Even where nothing changes: the new version voids a request to scale down that a dead run still has on its way.
  const before = await revise(docker, name, (spec) => {
    if (restored?.spec) return restored.spec;
    if (!spec) throw new Failure(`The service ${name} has been removed`, "Restore its unit.");
    return spec.Mode.Replicated?.Replicas === 0 ? withReplicas(spec, replicas) : spec;
  });
  const wasDown = before?.Spec.Mode.Replicated?.Replicas === 0;
  // Or "docker service rollback" would go back to no replicas.
  if (wasDown) await revise(docker, name, (spec) => spec);
  const wanted = wasDown || restored ? tasksHere : Math.min(tasksHere, before?.Spec.Mode.Replicated?.Replicas ?? 0);
  await awaitTasks(docker, name, wanted, before?.Version.Index ?? 0);
}

export async function isScaledDown(docker: Docker, { name, restored }: SwarmController): Promise<boolean> {
  const service = await untilAccepted(() => serviceNamed(docker, name));
  return service ? service.Spec.Mode.Replicated?.Replicas === 0 : restored?.spec !== undefined;
}

/** Updates or creates the service, unless `change` gives nothing. Returns it as it was. */
function revise(
  docker: Docker,
  name: string,
  change: (spec: ServiceSpec | undefined) => ServiceSpec | undefined,
): Promise<SwarmService | undefined> {
  return untilAccepted(async () => {
    const service = await serviceNamed(docker, name);
    const json = change(service?.Spec);
    const path = service ? `/services/${service.ID}/update` : "/services/create";
    if (json) await docker.send("POST", path, { json, query: { version: service?.Version.Index } });
    return service;
  });
}

/** The engine would also take the name for the beginning of an id. */
async function serviceNamed(docker: Docker, name: string): Promise<SwarmService | undefined> {
  const service = await docker.find(`/services/${encodeURIComponent(name)}`, serviceSchema);
  return service?.Spec.Name === name ? service : undefined;
}

async function untilAccepted<T>(call: () => Promise<T>): Promise<T> {
  const end = performance.now() + MANAGER_PATIENCE_MS;
  while (true) {
    try {
      return await patiently(call);
    } catch (error) {
      const mayPass = error instanceof DockerError &&
        (error.status === 503 || /out of sequence|have a leader|DeadlineExceeded/i.test(messageOf(error)));
      if (!mayPass || performance.now() > end) throw error;
      await sleep(RETRY_MS);
    }
  }
}

/** `since` is the Swarm's version from before the start, which tells its tasks from earlier ones. */
async function awaitTasks(docker: Docker, name: string, wanted: number, since: number): Promise<void> {
  const end = performance.now() + CONTROLLER_START_SECONDS * 1000;
  while (await countRunning(docker, name) < wanted) {
    const tasks = (await tasksOf(docker, name))
      .filter(({ Version }) => Version.Index > since).sort((a, b) => a.Version.Index - b.Version.Index);
    const ended = tasks.filter(hasEnded);
    if (ended.length >= FAILURES_PER_TASK * wanted || performance.now() > end) {
      const reason = tasks.findLast(({ Status }) => Status.Err)?.Status.Err ?? "Swarm gives no reason";
      throw new Failure(`the service ${name} has its replicas, but not its tasks: ${reason}`, psHint(name));
    }
    await sleep(POLL_MS);
  }
}

/** None if the service has been removed. */
function tasksOf(docker: Docker, name: string): Promise<Task[]> {
  return untilAccepted(() => listTasks(docker, name)).catch((error: unknown) => {
    if (error instanceof DockerError && error.status === 404) return [];
    throw error;
  });
}

async function countRunning(docker: Docker, name: string): Promise<number> {
  return (await patiently(() => containersLabelled(docker, SERVICE_LABEL, name))).length;
}

function psHint(name: string): string {
  return `See "docker service ps --no-trunc ${name}".`;
}
