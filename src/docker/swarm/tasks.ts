// What Swarm's tasks tell of their service, which the containers of this moment do not.
import { z } from "zod";
import type { Docker } from "../client.ts";
import { type Container, containerPath } from "../containers.ts";
import { serviceSpecSchema, type SwarmService } from "./schema.ts";

const taskSchema = z.object({
  ID: z.string(),
  Version: z.object({ Index: z.number() }),
  ServiceID: z.string().default(""),
  NodeID: z.string().optional(),
  Slot: z.number().optional(),
  DesiredState: z.string().default(""),
  Status: z.object({ State: z.string(), Err: z.string().optional() }),
  /** A plugin's task and a network attachment have another kind. */
  Spec: serviceSpecSchema.shape.TaskTemplate.optional().catch(undefined),
});

export type Task = z.output<typeof taskSchema>;

export function listTasks(docker: Docker, service?: string): Promise<Task[]> {
  const query = service ? { filters: JSON.stringify({ service: [service] }) } : {};
  return docker.json("GET", "/tasks", z.array(taskSchema), { query });
}

/** It has a node, and its container is still to start. */
export function isOnItsWay({ Status }: Task): boolean {
  return /^(assigned|accepted|preparing|ready|starting)$/.test(Status.State);
}

/** Swarm wants it to run, now or after a restart's delay. */
export function isWanted(task: Task): boolean {
  // A job's task is meant to be complete from the start.
  return /^(ready|running)$/.test(task.DesiredState) || task.DesiredState === "complete" && !hasEnded(task);
}

export function hasEnded({ Status }: Task): boolean {
  return /^(failed|rejected|complete)$/.test(Status.State);
}

/** Whether Swarm has let its tasks end for good. `tasks` are the service's own. */
export function isFinished({ Spec }: SwarmService, tasks: Task[]): boolean {
  const { Condition = "any", MaxAttempts } = Spec.TaskTemplate.RestartPolicy ?? {};
  return (Condition !== "any" || Boolean(MaxAttempts)) && Spec.Mode.Replicated?.Replicas !== 0 &&
    tasks.some(hasEnded) && !tasks.some(isWanted);
}

/** Swarm removes a task that is scaled away, and its exit code with it. This listens from before the stop. */
export class TaskExits implements Disposable {
  private readonly over = new AbortController();
  private readonly codes = new Map<string, Promise<number | undefined>>();

  constructor(docker: Docker, containers: Container[]) {
    for (const { Id } of containers.filter(({ Swarm, State }) => Swarm && State.Running)) {
      const code = docker.request("POST", containerPath(Id, "wait"), { signal: this.over.signal, seconds: 0 })
        .then(async (answer) => z.object({ StatusCode: z.number() }).parse(await answer.json()).StatusCode);
      this.codes.set(Id, code.catch(() => undefined));
    }
  }

  /** Of a task that has ended. Undefined for any other container, and where the engine did not say. */
  async codeOf(id: string): Promise<number | undefined> {
    return await this.codes.get(id);
  }

  [Symbol.dispose](): void {
    this.over.abort();
  }
}
