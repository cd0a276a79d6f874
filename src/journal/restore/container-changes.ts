// The changes by which one container takes another's place. Each can be repeated after a crash, also while the engine
// is still working on the dead run's request.
import { type Docker, DockerError } from "../../docker/client.ts";
import {
  type Container,
  containerPath,
  inspectContainer,
  nameOf,
  removeContainer,
  type RestartPolicy,
} from "../../docker/containers.ts";
import { allFinished, sleep } from "../../host/concurrency.ts";

export const NO_RESTART: RestartPolicy = { Name: "no", MaximumRetryCount: 0 };

const POLL_MS = 100;
/** For a request that may never have been sent. Nothing has been stopped yet, so waiting costs no downtime. */
const LANDING_POLLS = 100;
const REMOVAL_POLLS = 300;

export async function setRestartPolicies(docker: Docker, policies: Record<string, RestartPolicy>): Promise<void> {
  await allFinished(
    Object.entries(policies).map(async ([id, RestartPolicy]) => {
      const present = (await inspectContainer(docker, id))?.HostConfig.RestartPolicy;
      if (present && nameOfPolicy(present) !== nameOfPolicy(RestartPolicy)) {
        await docker.send("POST", containerPath(id, "update"), { json: { RestartPolicy } });
      }
    }),
  );
}

/** Requests to turn these containers' policies off may be on their way, and would undo what was put back before them. */
export async function awaitPoliciesOff(docker: Docker, ids: string[]): Promise<void> {
  const isOff = (container: Container | undefined): boolean =>
    !container || nameOfPolicy(container.HostConfig.RestartPolicy) === "no";
  await allFinished(ids.map((id) => inspectUntil(docker, id, isOff)));
}

function nameOfPolicy({ Name }: RestartPolicy): string {
  return Name || "no";
}

/** A container that was asked for and never confirmed. The engine shows it only once it has finished making it. */
export function awaitCreation(docker: Docker, name: string): Promise<Container | undefined> {
  return inspectUntil(docker, name, (container) => container !== undefined);
}

/** The container as it is when a request has landed, or when none can be on its way any more. */
async function inspectUntil(
  docker: Docker,
  name: string,
  hasLanded: (container: Container | undefined) => boolean,
): Promise<Container | undefined> {
  for (let polls = 1;; polls++) {
    const container = await inspectContainer(docker, name);
    if (hasLanded(container) || polls === LANDING_POLLS) return container;
    await sleep(POLL_MS);
  }
}

/** The engine may already be removing a --rm container. */
export async function removeOrAwaitRemoval(docker: Docker, id: string): Promise<void> {
  for (let polls = 1;; polls++) {
    try {
      return await removeContainer(docker, id);
    } catch (error) {
      if (!(error instanceof DockerError && [404, 409].includes(error.status)) || polls === REMOVAL_POLLS) throw error;
      await sleep(POLL_MS);
    }
  }
}

export async function giveName(docker: Docker, id: string, name: string): Promise<void> {
  const misnamed = async (): Promise<boolean> => {
    const container = await inspectContainer(docker, id);
    return container !== undefined && nameOf(container) !== name;
  };
  if (!await misnamed()) return;
  await docker.send("POST", containerPath(id, "rename"), { query: { name } }).catch(async (error: unknown) => {
    if (await misnamed()) throw error;
  });
}

export async function pauseAgain(docker: Docker, ids: string[]): Promise<void> {
  for (const id of ids) {
    const state = (await inspectContainer(docker, id))?.State;
    if (state?.Status === "running") await docker.send("POST", containerPath(id, "pause"));
  }
}
