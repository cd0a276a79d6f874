// Which containers depend on which, and so the order in which a window stops and starts them.
import { type Container, nameOf } from "../docker/containers.ts";
import type { Condition } from "../docker/health.ts";
import type { Member } from "../docker/lifecycle.ts";
import { couldTakeFrom, logsTo } from "./precedence.ts";
import { goesDownWith } from "./runtimes/controlled.ts";
import { PROJECT_LABEL, serviceOf } from "./unit.ts";

const CONDITIONS: Record<string, Condition> = {
  service_healthy: "healthy",
  service_completed_successfully: "completed",
};

/** The container that an id, a prefix of one, or a name stands for. */
export function resolveReference(reference: string, containers: Container[]): Container | undefined {
  const name = reference.replace(/^\//, "");
  return containers.find((container) => nameOf(container) === name) ??
    containers.find((container) => name !== "" && container.Id.startsWith(name));
}

/** The containers whose network, process or IPC namespace this one lives in. */
export function namespaceOwners(container: Container, containers: Container[]): Container[] {
  const { NetworkMode, PidMode, IpcMode } = container.HostConfig;
  return [NetworkMode, PidMode, IpcMode].filter((mode) => mode.startsWith("container:"))
    .flatMap((mode) => resolveReference(mode.slice("container:".length), containers) ?? []);
}

/** The containers that the engine needs in order to create or start this one. */
export function requiredContainers(container: Container, containers: Container[]): Container[] {
  const links = Object.values(container.NetworkSettings.Networks).flatMap((endpoint) => endpoint.Links);
  const references = [
    ...container.HostConfig.VolumesFrom,
    ...container.HostConfig.Links,
    ...links,
    ...container.Podman?.requires ?? [],
  ];
  const named = references.flatMap((reference) => resolveReference(reference.split(":")[0] ?? "", containers) ?? []);
  return [...namespaceOwners(container, containers), ...named].filter((other) => other !== container);
}

type Edge = { other: Container; condition: Condition; startOnly?: true };

/** Orders containers for stopping and starting. Dependencies come first, and an edge that would close a circle is dropped. */
export function orderMembers(
  containers: Container[],
  action: (container: Container) => Member["action"],
  alsoNeeds: (container: Container, other: Container) => boolean = () => false,
): Member[] {
  const edges = edgesAmong(containers, containers.filter((each) => action(each) === "stop"), alsoNeeds);
  const members = new Map<Container, Member>();
  const visiting = new Set<Container>();
  const visit = (container: Container): void => {
    if (visiting.has(container)) return;
    visiting.add(container);
    const needs = edges.get(container) ?? [];
    for (const { other } of needs) visit(other);
    members.set(container, {
      id: container.Id,
      name: nameOf(container),
      action: action(container),
      after: needs.filter(({ other }) => members.has(other)).map(({ other, ...edge }) => ({ id: other.Id, ...edge })),
      ...action(container) === "stop" && container.Controller && { controller: container.Controller },
      ...container.Podman?.inits?.length ? { inits: container.Podman.inits } : {},
    });
  };
  containers.forEach(visit);
  return [...members.values()];
}

/** What the containers declare, and then what we infer for those that are `restarted`, where that contradicts nothing. */
function edgesAmong(
  containers: Container[],
  restarted: Container[],
  alsoNeeds: (container: Container, other: Container) => boolean,
): Map<Container, Edge[]> {
  const edges = new Map(containers.map((container) => [container, dependenciesOf(container, containers)]));
  const leadsTo = (from: Container, to: Container): boolean => {
    const reached = new Set([from]);
    for (const each of reached) for (const { other } of edges.get(each) ?? []) reached.add(other);
    return reached.has(to);
  };
  const infer = (applies: typeof alsoNeeds, edge: Omit<Edge, "other">): void => {
    for (const container of restarted) {
      for (const other of restarted) {
        if (applies(container, other) && !leadsTo(other, container)) edges.get(container)?.push({ other, ...edge });
      }
    }
  };
  infer((container, other) => alsoNeeds(container, other) || logsTo(container, other), { condition: "started" });
  infer((container, other) => couldTakeFrom(container, other, restarted), { condition: "started", startOnly: true });
  return edges;
}

/** A pod's init containers run with the start of its infra container, whichever namespaces the pod shares. */
function awaitsInitsOf(container: Container, other: Container): boolean {
  return container !== other && Boolean(other.Podman?.inits?.length) &&
    container.Podman?.pod?.name === other.Podman?.pod?.name;
}

function dependenciesOf(container: Container, containers: Container[]): Edge[] {
  const labels = container.Config.Labels;
  const declared = (labels["com.docker.compose.depends_on"] ?? "").split(",").flatMap((entry) => {
    const [service, condition = ""] = entry.split(":");
    return containers
      .filter((other) => serviceOf(other) === service && other.Config.Labels[PROJECT_LABEL] === labels[PROJECT_LABEL])
      .map((other) => ({
        other,
        condition: Object.hasOwn(CONDITIONS, condition) && CONDITIONS[condition] || "started",
      }));
  });
  const bound = containers.filter((other) => goesDownWith(container, other) || awaitsInitsOf(container, other));
  const required = [...requiredContainers(container, containers), ...bound].map((other) => ({
    other,
    condition: "started" as const,
  }));
  return [...required, ...declared];
}
