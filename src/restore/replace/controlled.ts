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
  // Containers that were started at different times may have had different images under one name.
  const tags = new Map<string, string>();
  const claims = ({ id, name }: ImageName): boolean => isTag(name) && tags.getOrInsert(name, id) === id;
  for (const saved of controlled) {
    if (saved.Controller?.kind !== "systemd") continue;
    const { name } = saved.Controller;
    const now = present.find(({ Controller }) => Controller?.name === name)?.Controller;
    const wanted = saved.Podman?.role || !isTag(saved.Config.Image) ? undefined : imageOf(saved, saved.Config.Image);
    const image = wanted && claims(wanted) ? wanted : undefined;
    if (wanted && !image) {
      context.reporter.warning(`${name} ran another image as ${wanted.name} than its neighbours did, and gets theirs`);
    }
    const dependents = now?.kind === "systemd" ? now.dependents : [];
    prepared.push(withController(saved, { ...saved.Controller, dependents, restored: { runs: start, image } }, start));
  }
  const { steps, obstacles } = await planServices(context.docker, { controlled, present }, { start, partial });
  if (obstacles.length > 0) throw new AggregateError(obstacles);
  for (const step of steps) {
    const spec = await provideBelongings(context.docker, context.reporter, step.definition);
    const [task] = step.tasks;
    const { ContainerSpec } = spec.TaskTemplate;
    const wanted = task && imageOf(task, ContainerSpec.Image);
    const image = wanted && claims(wanted) ? wanted : undefined;
    if (wanted && !image) ContainerSpec.Image = await untaggedName(context.docker, wanted);
    const controller: Controller = {
      kind: "swarm",
      name: spec.Name,
      replicas: task?.Controller?.kind === "swarm" ? task.Controller.replicas : 0,
      tasksHere: step.tasksHere,
      restored: { runs: start, spec, image },
    };
    const tasks = task ? step.tasks : controlled.slice(0, 1).map((model) => standInFor(step, model));
    prepared.push(...tasks.map((each) => withController(each, controller, step.tasksHere > 0)));
  }
  for (const [name, id] of tags) {
    const now = (await inspectImage(context.docker, name))?.Id ?? id;
    if (now !== id) context.reporter.warning(`${name} has moved to another image, and will name the saved one again`);
  }
  return prepared;
}

function isTag(name: string): boolean {
  return !name.includes("@") && !isImageId(name);
}

/** Its digest if that still finds it, else its id. An image that was loaded from the repository has no digest. */
async function untaggedName(docker: Docker, { id, name }: ImageName): Promise<string> {
  return !isTag(name) && (await inspectImage(docker, name))?.Id === id ? name : id;
}

function withController(saved: Container, Controller: Controller, isAwaited: boolean): Container {
  const Status = isAwaited && saved.State.Running ? "running" : "created";
  return { ...saved, Controller, State: { ...saved.State, Status, Paused: false } };
}

function standInFor({ definition: { spec: { Name } } }: ServiceStep, model: Container): Container {
  return { ...model, Id: `service:${Name}`, Name, Config: { Image: "", Labels: { [SERVICE_LABEL]: Name } } };
}
