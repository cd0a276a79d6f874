// Only "podman pod start" runs a pod's init containers, and that would also start those of the pod that are to stay down.
import { Failure } from "../../errors.ts";
import type { Docker } from "../client.ts";
import { containerPath, hasStartedSince, inspectContainer } from "../containers.ts";
import { awaitCondition } from "../health.ts";
import { podAround } from "./pods.ts";

const LONGEST_RUN_SECONDS = 300;

/**
 * Runs them to their end, one after the other, in the pod of an infra container that has just been started. Each runs
 * once for a start of that container, so this can be repeated after a crash.
 */
export async function runInitContainers(docker: Docker, infraId: string, names: string[]): Promise<void> {
  const [infra, pod] = await Promise.all([inspectContainer(docker, infraId), podAround(docker, infraId)]);
  if (!infra || !pod) return;
  const isInUse = pod.Containers.some(({ Id, Name, State }) =>
    Id !== infra.Id && !names.includes(Name) && ["running", "paused"].includes(State)
  );
  if (isInUse) return;
  for (const name of names) {
    const id = pod.Containers.find(({ Name }) => Name === name)?.Id;
    const before = id && await inspectContainer(docker, id);
    if (!before) continue;
    if (!hasStartedSince(before, infra.State.StartedAt)) await docker.send("POST", containerPath(id, "start"));
    await awaitCondition(docker, id, "completed", LONGEST_RUN_SECONDS);
    const state = (await inspectContainer(docker, id))?.State;
    if (!state || !state.Running && state.ExitCode === 0) continue;
    const fate = state.Running ? `still runs after ${LONGEST_RUN_SECONDS} s` : `exited with code ${state.ExitCode}`;
    throw new Failure(
      `the init container ${name} ${fate}, so the pod ${pod.Name} runs without its work`,
      `See "podman logs ${name}", then stop and start the pod.`,
    );
  }
}
