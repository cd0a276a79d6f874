import { z } from "zod";
import { sleep } from "../host/concurrency.ts";
import { type Docker, DockerError } from "./client.ts";
import { type Container, inspectContainer } from "./containers.ts";
import { Exec } from "./exec.ts";
import { patiently } from "./patiently.ts";

const POLL_MS = 50;
/** The pause between our own checks grows with the wait, so that a slow start is not hampered by them. */
const OWN_CHECK_PAUSE = { shareOfWait: 0.1, longestMs: 2000 };
const OWN_CHECK_LIMIT_MS = 10_000;
/** The engine first checks a started container after one interval. Up to this many nanoseconds, we wait for that. */
const SHORT_INTERVAL = 0.25e9;
const DEFAULT_INTERVAL = 30e9;

/** What a `depends_on` waits for. */
export const conditionSchema = z.enum(["started", "healthy", "completed"]);
export type Condition = z.output<typeof conditionSchema>;

export interface HealthProblem {
  text: string;
  /** It has no health check, and ended by itself with exit code 0, as a job does. */
  finished?: boolean;
}

/** The next step for a container that has a `HealthProblem` after its start. */
export function healthHint(name: string): string {
  return `See "docker logs ${name}". If it only needs longer, raise start_timeout.`;
}

/** A dependent is started even when the wait runs out: down is worse than early. */
export async function awaitCondition(docker: Docker, id: string, condition: Condition, seconds: number): Promise<void> {
  if (condition === "healthy") return void await awaitHealth(docker, { id, name: id }, seconds, { hurry: true });
  const end = performance.now() + seconds * 1000;
  while (performance.now() < end && (await inspectContainer(docker, id))?.State.Running) await sleep(POLL_MS);
}

/**
 * Waits until a container runs and, if it has a health check, is healthy, and returns what is wrong when time is up.
 * Where the engine checks rarely, we run the check ourselves: at once with `hurry`, else before giving up.
 */
export async function awaitHealth(
  docker: Docker,
  { id, name }: { id: string; name: string },
  seconds: number,
  { signal, hurry }: { signal?: AbortSignal; hurry?: boolean },
): Promise<HealthProblem | undefined> {
  const began = performance.now();
  while (true) {
    const container = await patiently(() => inspectContainer(docker, id));
    if (!container) return { text: `${name} is gone` };
    const { Running, Restarting, ExitCode, Health } = container.State;
    if (!Running) {
      return { text: `${name} exited with code ${ExitCode} after its start`, finished: ExitCode === 0 && !Health };
    }
    const status = Restarting ? "restarting" : Health?.Status ?? "healthy";
    const waitedMs = performance.now() - began;
    const late = waitedMs > seconds * 1000;
    const rarelyChecked = (container.Config.Healthcheck?.Interval || DEFAULT_INTERVAL) > SHORT_INTERVAL;
    const checkNow = status === "starting" && rarelyChecked && (hurry || late);
    if (status === "healthy" || checkNow && await passesItsCheck(docker, container)) return undefined;
    if (late) return { text: `${name} is not healthy after ${seconds} s: it is ${status}` };
    const pauseMs = checkNow ? Math.min(waitedMs * OWN_CHECK_PAUSE.shareOfWait, OWN_CHECK_PAUSE.longestMs) : 0;
    await sleep(Math.max(POLL_MS, pauseMs), signal);
  }
}

async function passesItsCheck(docker: Docker, { Id, Config }: Container): Promise<boolean> {
  const [kind, ...words] = Config.Healthcheck?.Test ?? [];
  const command = kind === "CMD-SHELL" ? [...Config.Shell ?? ["/bin/sh", "-c"], ...words] : words;
  const signal = AbortSignal.timeout(OWN_CHECK_LIMIT_MS);
  try {
    await using check = await Exec.create(docker, Id, { command, signal });
    await Array.fromAsync(check.output());
    return await check.exitCode() === 0;
  } catch (error) {
    // A check that hangs, or that the engine will not run, has not passed.
    if (signal.aborted || error instanceof DockerError) return false;
    throw error;
  }
}
