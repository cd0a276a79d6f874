// How the containers of controllers and pods hang together, and who is who across their lives. Pure.
import { type Container, nameOf } from "../../docker/containers.ts";
import { SERVICE_LABEL } from "../../docker/swarm/schema.ts";

/** The same for a container and for whichever took its place. Tasks and infra containers get new names. */
export function identityOf(container: Container): string {
  const [service, podman] = [container.Config.Labels[SERVICE_LABEL], container.Podman];
  if (service) return `service:${service}`;
  return podman?.role === "infra" ? `pod:${podman.pod?.name}` : nameOf(container);
}

/** Whether it runs, or stands for a service that is between two tasks. Either has to be stopped to keep it still. */
export function isActive({ State, Swarm }: Container): boolean {
  return State.Running || Boolean(Swarm?.due);
}

/** Whether systemd stops the service of `container` when that of `other` stops. */
export function goesDownWith({ Controller: own }: Container, { Controller: others }: Container): boolean {
  return own?.kind === "systemd" && others?.kind === "systemd" && others.dependents.includes(own.name);
}

/** Whether stopping `other` through its controller also takes `container` down. */
export function stopsTogetherWith(container: Container, other: Container): boolean {
  const name = container.Controller?.name;
  return container !== other && name !== undefined &&
    (name === other.Controller?.name || goesDownWith(container, other));
}

/** A restore brings its own image and definition, so it does not mind that the present ones have changed. */
export function resistsRestore({ Impediment }: Container): boolean {
  return Impediment !== undefined && Impediment.kind !== "changed";
}

export function impedimentWarning(container: Container): { text: string; hint: string }[] {
  if (!container.Impediment) return [];
  const { kind, reason, hint } = container.Impediment;
  const fate = kind === "elsewhere" || !container.State.Running ? "is saved while it runs" : "is paused, not stopped";
  return [{ text: `${nameOf(container)} ${fate}, because ${reason}`, hint }];
}
