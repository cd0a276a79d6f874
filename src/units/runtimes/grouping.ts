// Which unit a Swarm task or a pod's container belongs to. Pure.
import type { Container } from "../../docker/containers.ts";
import { SERVICE_LABEL, STACK_LABEL } from "../../docker/swarm/schema.ts";

/** Undefined for any other container. A pod that holds a Compose project's containers is that project's. */
export function runtimeUnitOf(
  container: Container,
  all: Container[],
  projectOf: (container: Container) => string | undefined,
): string | undefined {
  const { Labels } = container.Config;
  if (Labels[SERVICE_LABEL]) return Labels[STACK_LABEL] || Labels[SERVICE_LABEL];
  const pod = container.Podman?.pod?.name;
  if (pod === undefined) return undefined;
  const neighbours = all.filter(({ Podman }) => Podman?.pod?.name === pod);
  return [container, ...neighbours].map(projectOf).find(Boolean) ?? pod;
}

/**
 * Whether it belongs to no unit: a task that Swarm keeps as history, or the stand-in of a `.kube` Quadlet. Of a service
 * with no running task, the newest one counts, or its data would have no unit.
 */
export function isLeftover(container: Container, all: Container[]): boolean {
  if (container.Podman?.role === "service") return true;
  const service = container.Config.Labels[SERVICE_LABEL];
  if (!service || container.State.Running) return false;
  const createdAt = ({ Created }: Container): number => Date.parse(String(Created));
  return all.some((other) =>
    other.Config.Labels[SERVICE_LABEL] === service && (other.State.Running || createdAt(other) > createdAt(container))
  );
}
