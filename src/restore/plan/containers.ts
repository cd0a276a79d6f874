import { type Container, nameOf } from "../../docker/containers.ts";
import { describeController } from "../../docker/controllers/control.ts";
import type { Network } from "../../docker/resources.ts";
import { Failure } from "../../errors.ts";
import { isWithin, overlaps } from "../../host/paths.ts";
import { containerFaults } from "../../units/faults.ts";
import { mountsReaching } from "../../units/mounts.ts";
import { namespaceOwners, requiredContainers, resolveReference } from "../../units/order.ts";
import { NAMESPACE_MODES, presentOwner, withOwners } from "../../units/present-owner.ts";
import { identityOf, isActive, resistsRestore, stopsTogetherWith } from "../../units/runtimes/controlled.ts";
import { ownerReferences } from "../../units/start-needs/needs.ts";
import { apartFromShares, type Share } from "../../units/start-needs/shares.ts";
import { isSystemTree } from "../../units/system-trees.ts";
import { groupUnits, type Inventory, isOneOff, isSwarmTask, type Source } from "../../units/unit.ts";
import type { ContainerStep } from "./container-step.ts";
import { renamedCounterpartOf } from "./renamed-units.ts";
import { earlierInits, requires, tieObstacles, withRequired } from "./runtimes/podman-ties.ts";
import { canStayFor } from "./same-container.ts";

export interface ContainerPlan {
  steps: ContainerStep[];
  /** The saved containers that no step makes, because their controllers do. */
  controlled: Container[];
  /** The unit's containers as they are now. */
  present: Container[];
  /** Containers outside `steps` that use the sources. Those that run are stopped for the swap, and started again. */
  bystanders: Container[];
  /** The unit's containers that the point lacks. They stay stopped, or a renamed database would run twice on one volume. */
  surplus: Container[];
  /** What the containers that stop or are made mount for others, with the names of those who wait for it. */
  shares: { maker: string; path: string; bound: string; readers: string[] }[];
  obstacles: Failure[];
  notes: string[];
  /** Those of the notes that say which containers are left out because another unit's has taken their place. */
  superseded: string[];
}

export interface ContainerRequest {
  unit: string;
  containers: Container[];
  /** These are only some of the unit's containers, and its others go on. */
  partial?: boolean;
  /** When the containers were as they are here. */
  savedAt: Date;
  /** The saved containers of the other units of this run. */
  arriving?: Container[];
  sources: Pick<Source, "kind" | "name" | "path" | "without" | "home" | "managers">[];
  /** Saved image ids, to the ids that they have on this engine. */
  images: Map<string, string>;
  /** Whether a running container of that other unit may be stopped although it writes the sources. */
  mayStop(unit: string): boolean;
  /** Other units' containers that the saved ones name by id. */
  outside?: { id: string; name: string }[];
  /** What the saved containers mount for others. */
  expectedShares?: Share[];
  /** Ids of containers that would not start again, although one like them would. */
  unfit?: string[];
  /** Names of containers that a service makes itself. */
  madeByOthers?: string[];
  /** Names of containers that are stopped in any case. */
  involved?: string[];
}

/** The containers that are there now, and must not run during the swap. */
export function affectedBy({ steps, bystanders }: ContainerPlan): Container[] {
  return [...steps.flatMap(({ existing }) => existing ?? []), ...bystanders];
}

/** Which containers are kept, made and stopped. Pure. */
export function planContainers(
  request: ContainerRequest,
  inventory: Inventory,
  networks: Network[],
  shares: Share[] = [],
): ContainerPlan {
  const units = groupUnits(inventory);
  const unitOf = (container: Container): string | undefined =>
    units.find(({ containers }) => containers.includes(container))?.name;
  const present = units.find(({ name }) => name === request.unit)?.containers ?? [];
  const obstacles = containerFaults(present, request.sources, inventory, "all");
  const surplus = present.filter((container) =>
    !request.partial && !request.containers.some((each) => identityOf(each) === identityOf(container)) &&
    !request.containers.some(({ Swarm }) => Swarm?.others.some(({ spec }) => spec.Name === container.Controller?.name))
  );
  const plan: ContainerPlan = {
    steps: [],
    controlled: [],
    present,
    bystanders: [],
    surplus,
    shares: [],
    obstacles,
    notes: [],
    superseded: [],
  };
  const others = {
    present: units.flatMap(({ name, containers }) => name === request.unit ? [] : containers),
    arriving: request.arriving ?? [],
  };
  const refuse = (message: string, hint: string): void => void plan.obstacles.push(new Failure(message, hint));

  const reaching = (container: Container): Container["Mounts"] =>
    mountsReaching(apartFromShares(container, shares), request.sources, inventory);

  for (const container of request.containers) {
    const saved = withOwners(container, (reference) => ownerFor(container, reference, request, inventory) ?? reference);
    const name = nameOf(saved);
    const lostOwner = ownerReferences(container).find((reference) =>
      !ownerFor(container, reference, request, inventory)
    );
    const existing = inventory.containers.find((container) => identityOf(container) === identityOf(saved));
    const successor = saved.State.Running && !existing?.State.Running &&
      renamedCounterpartOf(saved, request.savedAt, others, inventory.dataRoot);
    if (saved.Controller && !successor && (!existing || present.includes(existing) || saved.Swarm)) {
      plan.controlled.push(saved);
    } else if (isSwarmTask(saved) && !successor) plan.notes.push(`${name} was a Swarm task: only its data is restored`);
    else if (isOneOff(saved)) {
      plan.notes.push(`${name} was a one-off, and is not run again`);
    } else if (request.madeByOthers?.includes(name)) {
      plan.notes.push(`${name} is made by its service, with that service's settings: only its data is restored`);
    } else if (successor) {
      const heir = nameOf(successor);
      const note = `${name} does not come back: ${heir} has taken its place, and the two would write the same data. ` +
        `To have ${name} instead, stop ${heir} and restore this unit again`;
      plan.notes.push(note);
      plan.superseded.push(note);
    } else if (lostOwner && !saved.State.Running) {
      plan.notes.push(`${name} is not made: it was stopped, and the container whose namespace it joins is not known`);
    } else if (lostOwner && existing?.State.Running) {
      refuse(
        `${name} would not start again: the container whose namespace it joins (${lostOwner.slice(0, 12)}) is gone`,
        `Recreate ${name} and back it up again, or get the files with "restore --to".`,
      );
    } else if (existing && !present.includes(existing)) {
      refuse(
        `The name ${name} is taken by a container of ${unitOf(existing) ?? "this program"}`,
        `Rename it with "docker rename", or restore a copy with --as.`,
      );
    } else {
      const isSame = existing && !request.unfit?.includes(existing.Id) && !existing.Controller &&
        canStayFor(existing, saved, request.images, networks, inventory);
      // A pod cannot be renamed, so no other can be made beside it.
      const keep = isSame || existing?.Podman?.role === "infra" && !existing.Controller;
      plan.steps.push({ saved, existing, action: keep ? "keep" : existing ? "replace" : "create" });
    }
  }
  // A container that names another by id has to be made again with it.
  for (const _pass of plan.steps) {
    for (const step of plan.steps.filter(({ action }) => action === "keep")) {
      const needed = [requiredContainers, earlierInits].flatMap((of) => of(step.saved, request.containers));
      const isNeeded = ({ saved, existing }: ContainerStep): boolean =>
        needed.includes(saved) || Boolean(step.existing && existing && requires(step.existing, existing));
      if (plan.steps.some((other) => other.action !== "keep" && isNeeded(other))) step.action = "replace";
    }
  }
  rehomeGuests(plan, inventory);
  plan.obstacles.push(...tieObstacles(plan.steps, inventory.containers));
  for (const { existing: guest } of plan.steps.filter(({ rehomed }) => rehomed)) {
    if (!guest || present.includes(guest) || request.mayStop(unitOf(guest) ?? "")) continue;
    const isRequirer = plan.steps.some(({ existing, action }) =>
      action === "replace" && existing && requires(guest, existing)
    );
    const tie = isRequirer ? "requires" : "shares a namespace with";
    refuse(
      `${nameOf(guest)}, of unit ${unitOf(guest)}, ${tie} a container that is replaced`,
      "Restore both units together, or pass --stop-others to have it made anew, without the files outside its mounts.",
    );
  }

  const isControlled = (container: Container): boolean =>
    plan.controlled.some((each) => identityOf(each) === identityOf(container));
  const known = inventory.containers.filter((each) => unitOf(each) && !inventory.faults.has(each.Id));
  const involved = new Set([
    ...plan.steps.flatMap(({ existing }) => existing ?? []),
    ...request.partial ? [] : present.filter((each) => !resistsRestore(each)),
    ...present.filter((each) => !resistsRestore(each) && isControlled(each)),
    ...known.filter((each) => reaching(each).length > 0 || request.involved?.includes(nameOf(each))),
  ]);
  for (const container of involved) { // Grows while it is walked, by namespace guests and the readers of shares.
    if (!isActive(container)) continue;
    const name = nameOf(container);
    inventory.containers.filter((guest) =>
      guest.State.Running &&
      (namespaceOwners(guest, inventory.containers).includes(container) || stopsTogetherWith(guest, container))
    )
      .forEach((guest) => involved.add(guest));
    const made = shares.filter(({ maker }) => maker.Id === container.Id);
    for (
      const reader of known.filter((each) => each.State.Running && made.some((share) => reads(each, share, inventory)))
    ) {
      involved.add(reader);
    }
    const cutOff = request.sources.find(({ path }) => path && made.some((share) => isWithin(path, share.path)));
    const isStep = plan.steps.some(({ existing }) => existing === container) || request.madeByOthers?.includes(name) ||
      isControlled(container);
    const writes = reaching(container).some(({ RW }) => RW);
    if (cutOff) {
      refuse(
        `${name} would have to stop, and ${cutOff.name} is on a share that it mounts`,
        `Restore its unit together with this one, which leaves the share as it is, or use "restore --to".`,
      );
    } else if (container.Id === inventory.ownContainer) {
      refuse(`This program runs in ${name}, which would have to stop`, "Restore from the host.");
    } else if (container.Impediment && resistsRestore(container)) {
      const { Controller, Impediment: { reason, hint } } = container;
      const what = Controller ? describeController(Controller) : "its service";
      refuse(
        `${name} has to stop, and cannot: ${reason}`,
        `${hint} Or take ${what} down yourself, then restore again.`,
      );
    } else if (isSwarmTask(container) && !container.Controller) {
      refuse(`The Swarm task ${name} uses the data`, "Scale its service to 0, then restore again.");
    } else if (!isStep && container.HostConfig.AutoRemove && !container.Controller) {
      refuse(
        `The --rm container ${name} uses the data, and a stop would delete it`,
        "Stop it yourself, then restore again.",
      );
    } else if (writes && !present.includes(container) && !request.mayStop(unitOf(container) ?? "")) {
      refuse(
        `${name}, of unit ${unitOf(container)}, is running and writes the same data`,
        `Run "docker stop ${name}", or pass --stop-others to have it stopped and started again.`,
      );
    } else if (surplus.includes(container) && container.Controller) {
      plan.notes.push(`${name} is not in the point: ${describeController(container.Controller)} stays stopped`);
    } else if (surplus.includes(container)) {
      plan.notes.push(`${name} is not in the point: it stays stopped, with its restart policy off, until an undo`);
    } else if (!isStep) {
      const why = request.partial ? "uses the data" : "is not in the point";
      plan.notes.push(`${name} ${why}: it is stopped for the swap, and started again`);
    }
  }
  plan.bystanders = [...involved].filter((container) => !plan.steps.some(({ existing }) => existing === container));
  const users = [...involved, ...request.containers];
  plan.shares = [
    ...shares.filter(({ maker }) => [...involved].some(({ Id }) => Id === maker.Id)),
    ...request.expectedShares ?? [],
  ]
    .map((share) => ({
      maker: nameOf(share.maker),
      path: share.path,
      bound: share.bound,
      readers: users.filter((each) => reads(each, share, inventory)).map(nameOf),
    }));
  return plan;
}

function reads(container: Container, { maker, path }: Share, { paths, dataRoot }: Inventory): boolean {
  return nameOf(container) !== nameOf(maker) &&
    container.Mounts.some(({ Type, Source }) =>
      Type === "bind" && !isSystemTree(Source, dataRoot) && overlaps(paths.get(Source)?.realPath ?? Source, path)
    );
}

/** What a saved guest is to name as its owner. Undefined if that owner is gone, and has no known successor. */
function ownerFor(
  guest: Container,
  reference: string,
  request: ContainerRequest,
  { containers }: Inventory,
): string | undefined {
  const isOutside = request.outside?.some(({ id, name }) => id.startsWith(reference) || name === reference);
  if (isOutside || resolveReference(reference, [...request.containers, ...containers])) return reference;
  const namesake = containers.find(({ Name }) => Name === guest.Name);
  const mode = NAMESPACE_MODES.find((each) => guest.HostConfig[each] === `container:${reference}`) ?? "NetworkMode";
  const [, inUse] = namesake?.HostConfig[mode].split("container:") ?? [];
  const owner = presentOwner(guest, reference, request.containers) ?? resolveReference(inUse ?? "", containers) ??
    presentOwner(guest, reference, containers);
  return (request.containers.find(({ Name }) => Name === owner?.Name) ?? owner)?.Id;
}

/** The engine knows a namespace's owner and a required container by id, so those tied to a replaced one must follow. */
function rehomeGuests({ steps, notes }: ContainerPlan, { containers }: Inventory): void {
  const asSaved = (reference: string): string => {
    const owner = resolveReference(reference, containers);
    return steps.find(({ existing }) => owner && existing === owner)?.saved.Id ?? reference;
  };
  for (const { existing: owner, action } of steps) { // Grows while it is walked.
    if (!owner || action !== "replace") continue;
    for (const guest of containers) {
      if (!requires(guest, owner) && !namespaceOwners(guest, containers).includes(owner)) continue;
      if (guest.HostConfig.AutoRemove || guest.Controller || steps.some(({ existing }) => existing === guest)) continue;
      const saved = withRequired(withOwners(guest, asSaved), asSaved);
      steps.push({ saved, existing: guest, action: "replace", rehomed: true });
      const tie = requires(guest, owner) ? "requires" : "lives in a namespace of";
      notes.push(`${nameOf(guest)} is not in the point, but ${tie} ${nameOf(owner)}: it is made anew`);
    }
  }
}
