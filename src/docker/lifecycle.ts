// Stops, pauses and starts the members of a window, in the order of their dependencies.
import { z } from "zod";
import { Failure, messageOf } from "../errors.ts";
import { allFinished, sleep } from "../host/concurrency.ts";
import { type Docker, DockerError, EngineUnreachable } from "./client.ts";
import { type Container, containerPath, inspectContainer } from "./containers.ts";
import { startController, stopController } from "./controllers/control.ts";
import { controllerSchema } from "./controllers/schema.ts";
import { isEngineAway } from "./faults.ts";
import { awaitCondition, conditionSchema } from "./health.ts";
import { patiently } from "./patiently.ts";
import { runInitContainers } from "./podman/init-containers.ts";

const START_ATTEMPTS = 3;

/** A container in a window. Lists of members name dependencies first. */
export const memberSchema = z.object({
  id: z.string(),
  name: z.string(),
  action: z.enum(["stop", "pause"]),
  /** With `startOnly`, the two may stop together. */
  after: z.array(z.object({ id: z.string(), condition: conditionSchema, startOnly: z.boolean().optional() })),
  /** What it mounts for others, who wait for that: `path` comes to lie on a mount at or below `bound`. */
  shares: z.array(z.object({ path: z.string(), bound: z.string() })).optional(),
  /** What stops it, and starts another in its place. */
  controller: controllerSchema.optional(),
  /** For a pod's infra container: the init containers that run after its start, before the rest of the pod. */
  inits: z.array(z.string()).optional(),
});

export type Member = z.output<typeof memberSchema>;

/** Runs `task` for dependents first, and at once for members that are unrelated. A failure spares its dependencies. */
export async function dependentsFirst(members: Member[], task: (member: Member) => Promise<void>): Promise<void> {
  const tasks = new Map<string, Promise<void>>();
  for (const member of members.toReversed()) {
    const dependents = members.filter((other) =>
      other.after.some(({ id, startOnly }) => id === member.id && !startOnly)
    );
    tasks.set(member.id, Promise.all(dependents.map(({ id }) => tasks.get(id))).then(() => task(member)));
  }
  await allFinished(tasks.values());
}

/** Stops or pauses a member, and returns once that has happened. Its own signal and grace period win. */
export async function halt(docker: Docker, member: Member, container: Container, graceSeconds: number): Promise<void> {
  if (member.controller) return await stopController(docker, member.controller);
  const ownGrace = container.Config.StopTimeout ?? undefined;
  const grace = ownGrace ?? graceSeconds;
  try {
    await docker.send("POST", containerPath(member.id, member.action), {
      query: member.action === "stop" && ownGrace === undefined ? { t: grace } : {},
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
 * Never throws, and tries every member whatever happened to the others. `takeTurn` can do more around each start.
 */
export async function startMembers(
  docker: Docker,
  members: Member[],
  conditionSeconds: number,
  takeTurn: (member: Member, start: () => Promise<void>) => Promise<void> = (_, start) => start(),
): Promise<StartOutcome> {
  const outcome: StartOutcome = { failed: [], engineLost: false };
  const tasks = new Map<string, Promise<void>>();
  const start = async (member: Member): Promise<void> => {
    await Promise.all(member.after.map(async ({ id, condition }) => {
      await tasks.get(id);
      // One that was only paused is as ready as before, although the engine calls it unhealthy until its next check.
      const wasPaused = members.some((other) => other.id === id && other.action === "pause");
      const isDown = outcome.failed.some((failure) => failure.member.id === id);
      if (condition !== "started" && !wasPaused && !isDown && !outcome.engineLost) {
        await patiently(() => awaitCondition(docker, id, condition, conditionSeconds));
      }
    }));
    if (outcome.engineLost) throw new EngineUnreachable("The Docker engine does not answer", "Start it.");
    await patiently(() => takeTurn(member, () => release(docker, member)));
  };
  for (const member of members) {
    const task = start(member).catch((error: unknown) => noteFailure(docker, outcome, member, error));
    tasks.set(member.id, task);
  }
  await Promise.all(tasks.values());
  return outcome;
}

/** Adds a member that did not start. `earlier` is why its first start failed. */
export async function noteFailure(
  docker: Docker,
  outcome: StartOutcome,
  member: Member,
  error: unknown,
  earlier?: string,
): Promise<void> {
  const isAway = await isEngineAway(docker, error);
  const isStuck = error instanceof EngineUnreachable && !isAway && !outcome.engineLost;
  const reason = isStuck ? "the engine gives no answer about it, as when one of its mounts hangs" : messageOf(error);
  outcome.failed.push({ member, reason: !earlier || earlier === reason ? reason : `${earlier}; also: ${reason}` });
  outcome.engineLost ||= isAway;
}

/** Starts or unpauses one member. */
export async function release(docker: Docker, member: Member): Promise<void> {
  if (member.controller) return await startController(docker, member.controller);
  if (member.action === "pause") {
    const state = (await inspectContainer(docker, member.id))?.State;
    if (state?.Paused) return await docker.send("POST", containerPath(member.id, "unpause"));
    if (!state || state.Running) return;
  }
  await startContainer(docker, member.id);
  if (member.inits && docker.isPodman) await runInitContainers(docker, member.id, member.inits);
}

async function startContainer(docker: Docker, id: string): Promise<void> {
  for (let attempt = 1;; attempt++) {
    try {
      return await docker.send("POST", containerPath(id, "start"));
    } catch (error) {
      if (!(error instanceof DockerError) || error.status === 404) throw error;
      // The engine refuses to start what is paused, and that was never stopped.
      if ((await inspectContainer(docker, id))?.State.Paused) return;
      if (attempt === START_ATTEMPTS) throw error;
      await sleep(500 * attempt);
    }
  }
}
