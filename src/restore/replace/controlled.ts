// Readies the containers that controllers make. Nothing that runs is changed here: that waits for the commit.
import type { EngineContext } from "../../context.ts";
import type { Docker } from "../../docker/client.ts";
import type { Container } from "../../docker/containers.ts";
import type { Controller } from "../../docker/controllers/schema.ts";
import { inspectImage, isImageId } from "../../docker/resources.ts";
import { provideBelongings } from "../../docker/swarm/belongings.ts";
import { SERVICE_LABEL } from "../../docker/swarm/schema.ts";
import { planServices, type ServiceStep } from "../plan/runtimes/services.ts";
import type { ExaminedPlan } from "../plan/startability.ts";

type ImageName = { id: string; name: string };

/**
 * The plan's controlled containers, each with what its controller is to become, and `running` only if one like it is
 * to be waited for. A service with no saved task has a stand-in.
 */
export async function prepareControlled(
  context: EngineContext,
  { controlled, present, request: { partial } }: ExaminedPlan,
  images: Map<string, string>,
  start: boolean,
): Promise<Container[]> {
  const imageOf = ({ Image }: Container, name: string): ImageName => ({ id: images.get(Image) ?? Image, name });
  const prepared: Container[] = [];
  for (const saved of controlled) {
    if (saved.Controller?.kind !== "systemd") continue;
    const { name } = saved.Controller;
    const now = present.find(({ Controller }) => Controller?.name === name)?.Controller;
    const image = saved.Podman?.role || !isTag(saved.Config.Image) ? undefined : imageOf(saved, saved.Config.Image);
    const dependents = now?.kind === "systemd" ? now.dependents : [];
    prepared.push(withController(saved, { ...saved.Controller, dependents, restored: { runs: start, image } }, start));
  }
  const { steps, obstacles } = await planServices(context.docker, controlled, { start, partial });
  if (obstacles.length > 0) throw new AggregateError(obstacles);
  for (const step of steps) {
    const spec = await provideBelongings(context.docker, context.reporter, step.definition);
    const [task] = step.tasks;
    const { ContainerSpec } = spec.TaskTemplate;
    const image = task && await nameForService(context.docker, imageOf(task, ContainerSpec.Image));
    if (image) ContainerSpec.Image = image.name;
    const controller: Controller = {
      kind: "swarm",
      name: spec.Name,
      replicas: task?.Controller?.kind === "swarm" ? task.Controller.replicas : 0,
      tasksHere: step.tasksHere,
      restored: { runs: start, spec, image: image && isTag(image.name) ? image : undefined },
    };
    const tasks = task ? step.tasks : controlled.slice(0, 1).map((model) => standInFor(step, model));
    prepared.push(...tasks.map((each) => withController(each, controller, step.tasksHere > 0)));
  }
  return prepared;
}

function isTag(name: string): boolean {
  return !name.includes("@") && !isImageId(name);
}

/** An image that was loaded from the repository has no digest, so a spec that asks for one gets its id. */
async function nameForService(docker: Docker, { id, name }: ImageName): Promise<ImageName> {
  return isTag(name) || (await inspectImage(docker, name))?.Id === id ? { id, name } : { id, name: id };
}

function withController(saved: Container, Controller: Controller, isAwaited: boolean): Container {
  const Status = isAwaited && saved.State.Running ? "running" : "created";
  return { ...saved, Controller, State: { ...saved.State, Status, Paused: false } };
}

function standInFor({ definition: { spec: { Name } } }: ServiceStep, model: Container): Container {
  return { ...model, Id: `service:${Name}`, Name, Config: { Image: "", Labels: { [SERVICE_LABEL]: Name } } };
}
