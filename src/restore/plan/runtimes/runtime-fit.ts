// What Podman and Swarm add to a restore's plan. For plain Docker containers that is nothing, and takes no call.
import type { Docker } from "../../../docker/client.ts";
import { describeController } from "../../../docker/controllers/control.ts";
import { anonymousVolumesOf } from "../../../docker/controllers/impediments.ts";
import { mountsTiedToTask } from "../../../docker/swarm/task-mounts.ts";
import { Failure } from "../../../errors.ts";
import type { Recipe } from "../../../points/restore-point.ts";
import { isActive } from "../../../units/runtimes/controlled.ts";
import { affectedBy, type ContainerPlan } from "../containers.ts";
import { examineOnPodman } from "./podman.ts";
import { planServices } from "./services.ts";

export async function examineRuntime(
  docker: Docker,
  containers: ContainerPlan,
  recipe: Recipe,
  start: boolean,
): Promise<{ obstacles: Failure[]; notes: string[]; routine: string[] }> {
  const services = await planServices(docker, containers, { start, partial: recipe.partial });
  const parts = [await examineOnPodman(docker, containers, recipe), services];
  const unmounted = containers.controlled.flatMap((container) =>
    anonymousVolumesOf(container).map(({ Name, Destination }) =>
      `${container.Controller?.name} gets an empty volume at ${Destination}. What it had there is in the volume ${Name}`
    )
  );
  const renamed = containers.controlled.flatMap((container) =>
    mountsTiedToTask(container).map(({ Name, Source, Destination }) =>
      `${container.Controller?.name} will not mount ${
        Name ?? Source
      } at ${Destination}: a new task gets another name there`
    )
  );
  return {
    obstacles: parts.flatMap(({ obstacles }) => obstacles),
    notes: [...parts.flatMap(({ notes }) => notes), ...unmounted, ...renamed],
    routine: services.routine,
  };
}

/** If an overwrite is interrupted, its containers must stay down until the next one. A controller's are gone by then. */
export function overwriteObstacles(containers: ContainerPlan): Failure[] {
  const running = affectedBy(containers).filter(isActive).flatMap(({ Controller }) => Controller ?? []);
  return [...new Set(running.map(describeController))].map((name) =>
    new Failure(`--in-place would delete the data, and does not stop ${name} for that`, "Take it down yourself first.")
  );
}
