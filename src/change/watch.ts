// Watches a unit that has just been started, until it has been well for a while.
import { z } from "zod";
import type { EngineContext } from "../context.ts";
import { type Container, hasStartedSince, inspectContainer, nameOf } from "../docker/containers.ts";
import { awaitHealth } from "../docker/health.ts";
import { patiently } from "../docker/patiently.ts";
import { Failure } from "../errors.ts";
import { lastLogLines } from "../hooks/container-log.ts";
import { allFinished, sleep } from "../host/concurrency.ts";
import { maskSecrets, registerSecret } from "../host/secrets.ts";
import { redact } from "../points/redaction.ts";
import { isOneOff } from "../units/unit.ts";
import { presentContainers } from "./members.ts";

const LOOK_MS = 250;
/** An app may exit once or twice while its database is still starting. */
const RESTARTS_OF_A_LOOP = 3;
const restartsSchema = z.number().catch(0);

export interface Expectation {
  unit: string;
  /** The names of the containers that must run. Any other that was started `since` must run, or end with 0. */
  running: string[];
  /** Those that were failing before, and so prove nothing. */
  unwell: string[];
  /** Whether some of `running` may have been removed. */
  mayGo?: boolean;
  since: string;
  startSeconds: number;
}

/** The unit is not well. `log` has the last lines of the containers at fault. */
export class Unwell extends Failure {
  constructor(message: string, readonly log: string[] = []) {
    super(message, "See the container's log lines above.");
  }
}

export function isFailing({ State }: Container): boolean {
  return State.Restarting || State.Health?.Status === "unhealthy";
}

/** Returns once all have been healthy, and have then run for `seconds` without a restart. Else throws `Unwell`. */
export async function watchUnit(context: EngineContext, expected: Expectation, seconds: number): Promise<void> {
  const { docker, signal } = context;
  const watched = await containersToWatch(context, expected);
  const over = new AbortController();
  let calmSince: number | undefined;
  const becomeHealthy = async (): Promise<void> => {
    const either = AbortSignal.any([signal, over.signal]);
    await allFinished(watched.map(async (container) => {
      const member = { id: container.Id, name: nameOf(container) };
      const problem = await awaitHealth(docker, member, expected.startSeconds, { signal: either, hurry: true });
      if (problem && !problem.finished) throw await unwell(context, [[container, problem.text]]);
    }));
    calmSince = performance.now();
  };
  const stayWell = async (): Promise<void> => {
    const starts = new Map(watched.map(({ Id, State }) => [Id, State.StartedAt]));
    while (!over.signal.aborted) {
      const isLast = calmSince !== undefined && performance.now() - calmSince >= seconds * 1000;
      const now = await allFinished(watched.map(({ Id }) => patiently(() => inspectContainer(docker, Id))));
      const faults = watched.flatMap((first, index) => faultOf(first, now[index], expected));
      if (faults.length > 0) throw await unwell(context, faults);
      const restarted = now.flatMap((each) =>
        each && (each.State.Restarting || each.State.StartedAt !== starts.get(each.Id)) ? [each] : []
      );
      for (const { Id, State } of restarted) starts.set(Id, State.StartedAt);
      if (restarted.length > 0) calmSince &&= performance.now();
      else if (isLast) return;
      await sleep(seconds > 0 ? LOOK_MS : LOOK_MS / 5, signal);
    }
  };
  const tasks = [becomeHealthy(), stayWell()];
  await Promise.all(tasks).finally(() => (over.abort(), Promise.allSettled(tasks)));
}

/** The last lines of the containers that have failed by now. */
export async function logOfFailing(context: EngineContext, expected: Expectation): Promise<string[]> {
  const failing = (await presentContainers(context.docker, expected.unit)).filter((each) =>
    hasStartedSince(each, expected.since) && (isFailing(each) || !each.State.Running && each.State.ExitCode !== 0)
  );
  return (await unwell(context, failing.map((container) => [container, ""]))).log;
}

async function containersToWatch({ docker }: EngineContext, expected: Expectation): Promise<Container[]> {
  const { unit, running, unwell, mayGo, since } = expected;
  const present = await presentContainers(docker, unit);
  const gone = running.filter((name) => !present.some((each) => nameOf(each) === name));
  if (gone.length > 0 && (!mayGo || !present.some(({ State }) => State.Running))) {
    throw new Unwell(`${gone.join(", ")} ${gone.length === 1 ? "is" : "are"} gone`);
  }
  return present.filter((each) =>
    !unwell.includes(nameOf(each)) && !isOneOff(each) &&
    (running.includes(nameOf(each)) || hasStartedSince(each, since))
  );
}

type Fault = [Container, text: string];

function faultOf(first: Container, now: Container | undefined, { running }: Expectation): Fault[] {
  const name = nameOf(first);
  if (!now) return [[first, `${name} is gone`]];
  const { Running, Status, ExitCode, Health } = now.State;
  const restarts = restartsSchema.parse(now.RestartCount) - restartsSchema.parse(first.RestartCount);
  if (Status === "created") return [[now, `${name} was not started`]];
  if (!Running && (ExitCode !== 0 || running.includes(name))) return [[now, `${name} exited with code ${ExitCode}`]];
  if (restarts >= RESTARTS_OF_A_LOOP) return [[now, `${name} restarts in a loop`]];
  // The engine calls a container that waits for its restart unhealthy.
  return Running && !now.State.Restarting && Health?.Status === "unhealthy" ? [[now, `${name} is unhealthy`]] : [];
}

async function unwell({ docker, signal }: EngineContext, faults: Fault[]): Promise<Unwell> {
  const log = await Array.fromAsync(faults, async ([container]) => {
    Object.values(redact(container).secrets).forEach(registerSecret);
    const lines = await lastLogLines(docker, container.Id, container.Config, signal);
    // One that restarts in a loop says the same each time.
    return lines.filter((line, index) => !lines.includes(line, index + 1)).map((line) =>
      maskSecrets(`${nameOf(container)}: ${line}`)
    );
  });
  return new Unwell(faults.map(([, text]) => text).join("; "), log.flat());
}
