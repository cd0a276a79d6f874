// Stops and starts a container through its controller, whichever kind that is. Each step can be repeated after a crash.
import { reloadServices } from "../../host/systemctl.ts";
import type { Docker } from "../client.ts";
import { type Container, containersLabelled, inspectContainer } from "../containers.ts";
import { isQuadletDown, startQuadlet, stopQuadlet, UNIT_LABEL } from "../podman/quadlets.ts";
import { inspectImage, tagImage } from "../resources.ts";
import { isScaledDown, scaleDown, scaleUp } from "../swarm/scaling.ts";
import { SERVICE_LABEL } from "../swarm/schema.ts";
import type { Controller } from "./schema.ts";

const underWay = new Map<string, Promise<void>>();

/** The containers of one controller take their turns at the same time, and one request serves them all. */
function shared(verb: string, { socket }: Docker, { name }: Controller, change: () => Promise<void>): Promise<void> {
  const key = [verb, socket, name].join(" ");
  const promise = underWay.get(key) ?? change().finally(() => underWay.delete(key));
  underWay.set(key, promise);
  return promise;
}

/** Returns once none of its containers runs. */
export function stopController(docker: Docker, controller: Controller): Promise<void> {
  const stop = (): Promise<void> =>
    controller.kind === "swarm" ? scaleDown(docker, controller) : stopQuadlet(controller);
  return shared("stop", docker, controller, stop);
}

/** Returns once its containers run. */
export function startController(docker: Docker, controller: Controller): Promise<void> {
  const start = (): Promise<void> =>
    controller.kind === "swarm" ? scaleUp(docker, controller) : startQuadlet(controller);
  return shared("start", docker, controller, start);
}

/** Whether it still waits for a start of ours. One that somebody has started or removed since does not. */
export function isControllerDown(docker: Docker, controller: Controller): Promise<boolean> {
  return controller.kind === "swarm" ? isScaledDown(docker, controller) : isQuadletDown(controller);
}

/**
 * After a restore's swap and before any start, because one start can pull in another: makes the names of images and the
 * unit files mean what the point has. Any earlier, a restore that is taken back would start old programs on new data.
 */
export async function readyControllers(docker: Docker, controllers: Controller[]): Promise<void> {
  const managers = new Set(controllers.flatMap((each) => each.kind === "systemd" ? [each.uid] : []));
  for (const uid of managers) await reloadServices(uid);
  for (const { id, name } of controllers.flatMap(({ restored }) => restored?.image ?? [])) {
    if ((await inspectImage(docker, name))?.Id !== id) await tagImage(docker, id, name);
  }
}

/** The running container that stands where the one called `name` stood. */
export async function controlledSuccessor(
  docker: Docker,
  controller: Controller,
  name: string,
): Promise<Container | undefined> {
  const label = controller.kind === "swarm" ? SERVICE_LABEL : UNIT_LABEL;
  const running = await containersLabelled(docker, label, controller.name);
  // A task is called SERVICE.SLOT.ID.
  const placeOf = (each: string): string => controller.kind === "swarm" ? each.replace(/\.\w+$/, "") : each;
  const found = running.find((each) => placeOf(each.name) === placeOf(name)) ?? running.at(-1);
  return found && await inspectContainer(docker, found.id);
}

export function describeController({ kind, name }: Controller): string {
  return kind === "swarm" ? `the service ${name}` : name;
}

/** What a user types to start it. */
export function startCommandOf(controller: Controller): string {
  if (controller.kind === "swarm") return `docker service scale ${controller.name}=${controller.replicas || 1}`;
  return `systemctl ${controller.uid === undefined ? "" : "--user "}start ${controller.name}`;
}
