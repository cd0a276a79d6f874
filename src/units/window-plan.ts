import { type Container, nameOf } from "../docker/containers.ts";
import type { Member } from "../docker/lifecycle.ts";
import { mountsReaching } from "./mounts.ts";
import { namespaceOwners, orderMembers } from "./order.ts";
import { impedimentWarning, isActive, stopsTogetherWith } from "./runtimes/controlled.ts";
import type { UnitSettings } from "./settings.ts";
import { ALL_READY, attachmentTo, describeAttachment, type Readiness } from "./start-needs/readiness.ts";
import { apartFromShares } from "./start-needs/shares.ts";
import { groupUnits, type Inventory, isSwarmTask, type Source, type Unit } from "./unit.ts";

export interface WindowPlan {
  /** Who is stopped or paused, dependencies first. */
  members: Member[];
  /** Every container that must be still: the members, and writers that are already stopped or paused. */
  quiet: Container[];
  consistency: "cold" | "crash-consistent" | "live";
  /** Why a container is treated otherwise than as a plain part of the unit. */
  notes: string[];
  /** What keeps a container from being stopped, and can be mended. */
  warnings: { text: string; hint: string }[];
}

/** What keeps each container from being simply stopped. */
interface StopRules {
  /** The containers of all units, as far as the engine can describe them. */
  everyone: Container[];
  /** The running containers that live in one of its namespaces, or that its controller takes down with it. */
  guestsOf(owner: Container): Container[];
  reasonToRun(container: Container): string | undefined;
  reasonToPause(container: Container): string | undefined;
}

/** Decides who is stopped, who is paused and who keeps running while the sources are frozen. */
export function planWindow(
  unit: Unit,
  sources: Source[],
  inventory: Inventory,
  settingsFor: (unit: Unit) => Pick<UnitSettings, "live">,
  readiness: Readiness = ALL_READY,
): WindowPlan {
  if (sources.length === 0) return { members: [], quiet: [], consistency: "cold", notes: [], warnings: [] };
  const { everyone, guestsOf, reasonToRun, reasonToPause } = stopRules(unit, inventory, settingsFor, readiness);
  const writes = (container: Container): boolean =>
    mountsReaching(apartFromShares(container, readiness.shares), sources, inventory).some((mount) => mount.RW);

  const notes: string[] = [];
  const involved = new Set(unit.containers);
  const join = (container: Container, why: string): void => {
    if (involved.has(container)) return;
    involved.add(container);
    if (isActive(container) && !reasonToRun(container)) notes.push(`${nameOf(container)} joins the window: ${why}`);
  };
  for (const container of everyone.filter(writes)) join(container, "it writes a source of this unit");

  const actions = new Map<Container, Member["action"]>();
  let consistency: WindowPlan["consistency"] = "cold";
  const weaken = (to: WindowPlan["consistency"], container: Container, note: string): void => {
    notes.push(`${nameOf(container)} ${note}`);
    if (writes(container) && consistency !== "live") consistency = to;
  };
  const running = new Set<Container>();
  for (const container of involved) { // Grows while it is walked, by namespace guests.
    if (!isActive(container)) continue;
    if (container.State.Paused) weaken("crash-consistent", container, "is paused, and stays so");
    else if (reasonToRun(container)) {
      running.add(container);
      weaken("live", container, `keeps running: ${reasonToRun(container)}`);
    } else if (reasonToPause(container)) {
      actions.set(container, "pause");
      weaken("crash-consistent", container, `is paused, not stopped: ${reasonToPause(container)}`);
    } else {
      actions.set(container, "stop");
      for (const guest of guestsOf(container)) {
        join(
          guest,
          `it ${stopsTogetherWith(guest, container) ? "stops" : "shares a namespace"} with ${nameOf(container)}`,
        );
      }
    }
  }
  const members = orderMembers([...actions.keys()], (container) => actions.get(container) ?? "stop");
  const warnings = [
    ...members.flatMap((member) => hindranceWarnings(member, readiness)),
    ...[...involved].filter((each) => writes(each) && !settingsFor(unit).live).flatMap(impedimentWarning),
  ];
  return { members, quiet: [...involved].filter((container) => !running.has(container)), consistency, notes, warnings };
}

function stopRules(
  unit: Unit,
  inventory: Inventory,
  settingsFor: (unit: Unit) => Pick<UnitSettings, "live">,
  readiness: Readiness,
): StopRules {
  const units = groupUnits(inventory);
  const everyone = units.flatMap((each) => each.containers).filter(({ Id }) => !inventory.faults.has(Id));
  const reasonToRun = (container: Container): string | undefined => {
    if (container.Id === inventory.ownContainer) return "this program runs in it";
    if (container.Impediment?.kind === "elsewhere") return container.Impediment.reason;
    // Between two tasks there is nothing to pause.
    if (container.Impediment && !container.State.Running) return container.Impediment.reason;
    if (isSwarmTask(container) && !container.Controller) return "Swarm would replace a stopped task";
    const share = readiness.shares.find(({ maker }) => maker === container);
    if (share) return `it mounts ${share.path}, which would go with it`;
    const owner = units.find((each) => each.containers.includes(container));
    return [unit, owner].some((each) => each && settingsFor(each).live) ? "its unit is set to live" : undefined;
  };
  const guestsOf = (owner: Container): Container[] =>
    everyone.filter((guest) =>
      guest.State.Running && (namespaceOwners(guest, everyone).includes(owner) || stopsTogetherWith(guest, owner))
    );
  const reasonToPause = (container: Container, seen: Container[] = []): string | undefined => {
    if (container.Impediment) return container.Impediment.reason;
    if (container.HostConfig.AutoRemove && !container.Controller) return "stopping a --rm container would delete it";
    if (readiness.hindrances.get(container.Id)?.length) return "it would not start again as it is";
    const attachment = attachmentTo(container, readiness);
    if (attachment) return `a stop would end ${describeAttachment(attachment)}, which runs it`;
    const stuck = guestsOf(container).find((guest) =>
      !seen.includes(guest) && (guest.State.Paused || reasonToRun(guest) || reasonToPause(guest, [...seen, container]))
    );
    const tie = stuck && stopsTogetherWith(stuck, container) ? "would stop with it" : "lives in its namespace";
    return stuck && `${nameOf(stuck)} ${tie} and cannot be restarted`;
  };
  return { everyone, guestsOf, reasonToRun, reasonToPause };
}

function hindranceWarnings({ id, name }: Member, { hindrances }: Readiness): WindowPlan["warnings"] {
  return (hindrances.get(id) ?? []).map(({ reason, hint }) => (
    { text: `${name} is paused, not stopped, because it would not start again as it is: ${reason}`, hint }
  ));
}
