// Starts a sandbox's containers and watches whether they stay well.
import type { EngineContext } from "../context.ts";
import { inspectContainer, nameOf } from "../docker/containers.ts";
import { awaitHealth, type Condition, type HealthProblem } from "../docker/health.ts";
import { startMembers } from "../docker/lifecycle.ts";
import { lastLogLines } from "../hooks/container-log.ts";
import { allFinished, sleep } from "../host/concurrency.ts";
import type { Actor } from "./sandbox.ts";

/** A migration may take far longer than a start. */
const JOB_SECONDS = 1800;

export interface Trial {
  problems: Map<Actor, HealthProblem>;
  /** When the last container was up, on the clock of `performance.now`. */
  upAt: number;
}

/**
 * Starts a sandbox's containers and waits for their health. A container without a health check proves itself by
 * still running `watchSeconds` later.
 */
export async function startAndWatch(
  context: EngineContext,
  actors: Actor[],
  startSeconds: number,
  watchSeconds: number,
): Promise<Trial> {
  const { docker, signal } = context;
  const problems = new Map<Actor, HealthProblem>();
  const judge = async (actor: Actor): Promise<void> => {
    const problem = problems.get(actor) ?? await awaitHealth(docker, actor.member, startSeconds, { signal });
    if (problem && !(problem.finished && isAwaited(actor, actors, "completed"))) problems.set(actor, problem);
  };
  // Dependencies are waited for here, because `startMembers` lets no signal cut its wait short.
  const turns = new Map<string, Promise<void>>();
  for (const actor of actors) {
    const take = async (): Promise<void> => {
      for (const { id } of actor.member.after) await turns.get(id);
      signal.throwIfAborted();
      const [failure] = (await startMembers(docker, [{ ...actor.member, after: [] }], 0)).failed;
      if (failure) problems.set(actor, { text: `${actor.member.name} did not start: ${failure.reason}` });
      if (isAwaited(actor, actors, "healthy")) await judge(actor);
      if (isAwaited(actor, actors, "completed")) await awaitEnd(context, actor, startSeconds);
    };
    turns.set(actor.member.id, take());
  }
  await allFinished(turns.values());
  await allFinished(actors.map(judge));
  const upAt = performance.now();
  const isUnproven = actors.some((actor) => !actor.original.State.Health && !problems.has(actor));
  if (isUnproven) await sleep(watchSeconds * 1000, signal);
  await allFinished(actors.map(judge));
  return { problems, upAt };
}

/** A job that takes longer is let run on beside those that wait for it. */
async function awaitEnd({ docker, signal }: EngineContext, { member }: Actor, seconds: number): Promise<void> {
  const end = performance.now() + Math.max(seconds, JOB_SECONDS) * 1000;
  while (performance.now() < end && (await inspectContainer(docker, member.id))?.State.Running) {
    await sleep(100, signal);
  }
}

function isAwaited({ member }: Actor, actors: Actor[], until: Condition): boolean {
  return actors.flatMap((other) => other.member.after)
    .some(({ id, condition }) => id === member.id && condition === until);
}

/** The container is about to be removed, and its log with it. */
export async function showLog({ docker, reporter, signal }: EngineContext, { member, original }: Actor): Promise<void> {
  for (const line of await lastLogLines(docker, member.id, original.Config, signal)) {
    reporter.info(`${nameOf(original)}: ${line}`);
  }
}
