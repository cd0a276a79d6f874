import { z } from "zod";
import { Failure, messageOf } from "../errors.ts";
import { allFinished, sleep } from "../host/concurrency.ts";
import { type Docker, DockerError, EngineUnreachable } from "./client.ts";
import { type Container, containerPath, inspectContainer } from "./containers.ts";

/** How long a slow or restarting engine is given before a start or stop counts as failed. */
const ENGINE_PATIENCE_MS = 120_000;
const START_ATTEMPTS = 3;
const POLL_MS = 100;

const conditionSchema = z.enum(["started", "healthy", "completed"]);

/** A container in a window. Lists of members name dependencies first. */
export const memberSchema = z.object({
  id: z.string(),
  name: z.string(),
  action: z.enum(["stop", "pause"]),
  after: z.array(z.object({ id: z.string(), condition: conditionSchema })),
});

export type Condition = z.output<typeof conditionSchema>;
export type Member = z.output<typeof memberSchema>;

/** Runs `task` for dependents first, and at once for members that are unrelated. A failure spares its dependencies. */
export async function dependentsFirst(members: Member[], task: (member: Member) => Promise<void>): Promise<void> {
  const tasks = new Map<string, Promise<void>>();
  for (const member of members.toReversed()) {
    const dependents = members.filter((other) => other.after.some(({ id }) => id === member.id));
    tasks.set(member.id, Promise.all(dependents.map(({ id }) => tasks.get(id))).then(() => task(member)));
  }
  await allFinished(tasks.values());
}

/** Stops or pauses a member, and returns once that has happened. Its own signal and grace period win. */
export async function halt(docker: Docker, member: Member, container: Container, graceSeconds: number): Promise<void> {
  const own = container.Config.StopTimeout ?? undefined;
  const grace = own ?? graceSeconds;
  try {
    await docker.send("POST", containerPath(member.id, member.action), {
      query: member.action === "stop" && own === undefined ? { t: grace } : {},
      seconds: grace < 0 ? 0 : grace + 60,
    });
  } catch (cause) {
    // The answer may be lost or late while the stop has landed, so the state decides.
    const state = (await patiently(() => inspectContainer(docker, member.id)))?.State;
    if (!state?.Running || member.action === "pause" && state.Paused) return;
    throw new Failure(
      `Cannot ${member.action} ${member.name}: ${messageOf(cause)}`,
      `Try "docker ${member.action} ${member.name}" to see what holds it.`,
      { cause },
    );
  }
}

export interface StartOutcome {
  failed: { member: Member; reason: string }[];
  /** Set when a failure was the engine's silence, so that trying again later can help. */
  engineLost: boolean;
}

/**
 * Starts or unpauses members, dependencies first, waiting up to `conditionSeconds` for a `depends_on` condition.
 * Never throws, and tries every member whatever happened to the others. `prepare` runs just before each one's turn.
 */
export async function startMembers(
  docker: Docker,
  members: Member[],
  conditionSeconds: number,
  prepare?: (member: Member) => Promise<void>,
): Promise<StartOutcome> {
  const outcome: StartOutcome = { failed: [], engineLost: false };
  const tasks = new Map<string, Promise<void>>();
  const start = async (member: Member): Promise<void> => {
    await Promise.all(member.after.map(async ({ id, condition }) => {
      await tasks.get(id);
      if (condition !== "started" && !outcome.engineLost) {
        await patiently(() => awaitCondition(docker, id, condition, conditionSeconds));
      }
    }));
    if (outcome.engineLost) throw new EngineUnreachable("The Docker engine does not answer", "Start it.");
    await patiently(async () => {
      await prepare?.(member);
      await release(docker, member);
    });
  };
  for (const member of members) {
    const task = start(member).catch((error: unknown) => {
      outcome.failed.push({ member, reason: messageOf(error) });
      outcome.engineLost ||= error instanceof EngineUnreachable;
    });
    tasks.set(member.id, task);
  }
  await Promise.all(tasks.values());
  return outcome;
}

async function release(docker: Docker, member: Member): Promise<void> {
  if (member.action === "pause") {
    const state = (await inspectContainer(docker, member.id))?.State;
    if (state?.Paused) return await docker.send("POST", containerPath(member.id, "unpause"));
    if (!state || state.Running) return;
  }
  for (let attempt = 1;; attempt++) {
    try {
      return await docker.send("POST", containerPath(member.id, "start"));
    } catch (error) {
      if (!(error instanceof DockerError) || error.status === 404) throw error;
      // The engine refuses to start what is paused, and that was never stopped.
      if ((await inspectContainer(docker, member.id))?.State.Paused) return;
      if (attempt === START_ATTEMPTS) throw error;
      await sleep(500 * attempt);
    }
  }
}

/** A dependent is started even when the wait runs out: down is worse than early. */
async function awaitCondition(docker: Docker, id: string, condition: Condition, seconds: number): Promise<void> {
  const end = performance.now() + seconds * 1000;
  while (performance.now() < end) {
    const state = (await inspectContainer(docker, id))?.State;
    if (!state?.Running || condition === "healthy" && (state.Health?.Status ?? "healthy") === "healthy") return;
    await sleep(POLL_MS / 2);
  }
}

/** Repeats a call while the engine is away. */
export async function patiently<T>(call: () => Promise<T>): Promise<T> {
  const end = performance.now() + ENGINE_PATIENCE_MS;
  while (true) {
    try {
      return await call();
    } catch (error) {
      if (!(error instanceof EngineUnreachable) || performance.now() > end) throw error;
      await sleep(POLL_MS * 5);
    }
  }
}

export interface HealthProblem {
  text: string;
  /** It ended by itself with exit code 0, as a job does. */
  finished?: boolean;
}

/** Waits until a container runs and, if it has a health check, is healthy. Returns what is wrong when time is up. */
export async function awaitHealth(
  docker: Docker,
  { id, name }: Pick<Member, "id" | "name">,
  seconds: number,
  signal?: AbortSignal,
): Promise<HealthProblem | undefined> {
  const end = performance.now() + seconds * 1000;
  while (true) {
    const state = (await patiently(() => inspectContainer(docker, id)))?.State;
    if (!state) return { text: `${name} is gone` };
    if (!state.Running) {
      return { text: `${name} exited with code ${state.ExitCode} after its start`, finished: state.ExitCode === 0 };
    }
    const status = state.Restarting ? "restarting" : state.Health?.Status ?? "healthy";
    if (status === "healthy") return undefined;
    if (performance.now() > end) return { text: `${name} is not healthy after ${seconds} s: it is ${status}` };
    await sleep(POLL_MS, signal);
  }
}
