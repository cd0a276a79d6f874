// What a unit and an inventory are, and how a host's containers are grouped into units.
import { type Container, nameOf, OWN_CONTAINER_LABEL } from "../docker/containers.ts";
import type { Image, Volume } from "../docker/resources.ts";
import { SERVICE_LABEL, STACK_LABEL } from "../docker/swarm/schema.ts";
import { Failure } from "../errors.ts";
import type { MountPoint } from "../host/mounts.ts";
import type { PoolLayout } from "../host/pools.ts";
import { isLeftover, runtimeUnitOf } from "./runtimes/grouping.ts";

export const PROJECT_LABEL = "com.docker.compose.project";
const IMAGE_LABEL = "kopi-docka.image";

/** A Compose project, a pod, a Swarm stack or service, or one container outside all those. */
export interface Unit {
  name: string;
  kind: "stack" | "container";
  containers: Container[];
}

export interface PathFacts {
  /** With links resolved. */
  realPath: string;
  shape: "directory" | "file" | "socket" | "special" | "missing" | "unreachable";
  /** For an unreachable path, whose `realPath` is resolved only as far as it could be: why. */
  fault?: Failure;
  /** A link on the way that a container could have planted, and that leads out of that container's mount. */
  escapingLink?: string;
}

/** All that planning knows about the host. `survey.ts` gathers it; the rest of this directory is pure. */
export interface Inventory {
  containers: Container[];
  volumes: Map<string, Volume>;
  images: Map<string, Image>;
  /** By the path as the engine names it. */
  paths: Map<string, PathFacts>;
  /**
   * What the engine could not describe: containers and images by id, volumes by name. Such a container is still in
   * `containers`, with only what the engine's list says of it.
   */
  faults: Map<string, Failure>;
  mounts: MountPoint[];
  /** The mergerfs pools that answer. */
  pools: PoolLayout[];
  dataRoot: string;
  /** The process behind the engine's socket, through which /proc shows the engine's files and ports. */
  enginePid?: number;
  /** The container that this program runs in, unless that is of our image, which sees the host as it is. */
  ownContainer?: string;
}

export function groupUnits({ containers, images }: Pick<Inventory, "containers" | "images">): Unit[] {
  const stacks = new Map<string, Unit>();
  const lone: Container[] = [];
  const isOurs = (container: Container): boolean =>
    isOfOurImage(container) || Boolean(ownLabel(container, OWN_CONTAINER_LABEL, images));
  const projectOf = (container: Container): string | undefined => {
    // An image that Compose built carries the project's label into containers that Compose never saw.
    const byCompose = ownLabel(container, "com.docker.compose.config-hash", images);
    return byCompose ? container.Config.Labels[PROJECT_LABEL] : ownLabel(container, PROJECT_LABEL, images);
  };
  for (const container of containers.filter((each) => !isOurs(each) && !isLeftover(each, containers))) {
    const name = runtimeUnitOf(container, containers, projectOf) ?? projectOf(container);
    if (name) stacks.set(name, { name, kind: "stack", containers: [...stacks.get(name)?.containers ?? [], container] });
    else lone.push(container);
  }
  const units = lone.map((container): Unit => {
    const name = nameOf(container);
    return { name: stacks.has(name) ? `${name}.container` : name, kind: "container", containers: [container] };
  });
  return [...stacks.values(), ...units].sort((a, b) => a.name.localeCompare(b.name));
}

/**
 * Whether it runs our image, and so is no unit and writes no unit's data. Any image could carry the label, so the
 * container must also have been given our lock.
 */
export function isOfOurImage({ Config, Mounts }: Container): boolean {
  return IMAGE_LABEL in Config.Labels &&
    Mounts.some(({ Source }) => /^(\/var)?\/run(\/kopi-docka)?\/?$/.test(Source));
}

/** A label's value, unless the container only inherited it from its image. */
export function ownLabel(container: Container, label: string, images: Map<string, Image>): string | undefined {
  const value = container.Config.Labels[label];
  return value === images.get(container.Image)?.Config?.Labels[label] ? undefined : value;
}

export function serviceOf(container: Container): string | undefined {
  const { Labels } = container.Config;
  // A stack's service is called STACK_SERVICE, and SERVICE in its file.
  return Labels[SERVICE_LABEL]?.replace(`${Labels[STACK_LABEL]}_`, "") ?? Labels["com.docker.compose.service"];
}

export function isCalled(container: Container, name: string): boolean {
  return nameOf(container) === name || serviceOf(container) === name;
}

export function isSwarmTask(container: Container): boolean {
  return Boolean(container.Config.Labels["com.docker.swarm.task.id"]);
}

/** Made by `docker compose run`. */
export function isOneOff(container: Container): boolean {
  return container.Config.Labels["com.docker.compose.oneoff"] === "True";
}

/** Named volumes that no container mounts, as after `docker compose down`. They belong to no unit. */
export function unusedVolumes({ containers, volumes }: Pick<Inventory, "containers" | "volumes">): string[] {
  const used = new Set(containers.flatMap(({ Mounts }) => Mounts.map(({ Name }) => Name)));
  return [...volumes.keys()].filter((name) => !used.has(name) && !/^[0-9a-f]{64}$/.test(name)).sort();
}

/** The named units, or all where none is named. */
export function selectUnits(units: Unit[], names: string[]): Unit[] {
  const unknown = names.find((name) => !units.some((unit) => unit.name === name));
  if (unknown === undefined) return units.filter((unit) => names.length === 0 || names.includes(unit.name));
  const known = units.map((unit) => unit.name).join(", ") || "none";
  throw new Failure(`There is no unit "${unknown}" on this host`, `The units are: ${known}.`);
}

/** The containers that a unit has on this host. None if it is not here. */
export function containersOf(unit: string, inventory: Inventory): Container[] {
  return groupUnits(inventory).find(({ name }) => name === unit)?.containers ?? [];
}

/** One volume or bind mount to save. */
export interface Source {
  kind: "volume" | "bind";
  /** The volume's name, or the host path as it was bound. */
  name: string;
  /** Where its files are, with links resolved. Undefined if only a container's mount or the engine can show them. */
  path: string | undefined;
  shape: "directory" | "file";
  /** One place where a container sees it. */
  mountedAt: { container: Container; destination: string };
  /** Paths inside it that are not saved with it, and that a restore leaves in place. */
  without: string[];
  /** The directory of its stack, if it has one. */
  home?: string;
  /** It is saved live, after all units, and has no part in a window. */
  library?: boolean;
  /** Its unit names it in `manages`. */
  managed?: boolean;
  /** Other units' mounts, as `mountKey` has them, that only manage what lies in them. */
  managers?: string[];
}
