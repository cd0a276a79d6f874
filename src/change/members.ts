// The containers that an update or a move takes down: who they are, what forbids it, and how they come back.
import { planUnit, type UnitPlan } from "../backup/plan/unit-plan.ts";
import type { EngineContext } from "../context.ts";
import type { Docker } from "../docker/client.ts";
import { type Container, inspectContainer, nameOf } from "../docker/containers.ts";
import { dependentsFirst, halt, type Member, startMembers } from "../docker/lifecycle.ts";
import { Failure } from "../errors.ts";
import type { ChangeRecord } from "../journal/changes.ts";
import type { Journal } from "../journal/journal.ts";
import { NO_RESTART, setRestartPolicies } from "../journal/restore/container-changes.ts";
import { MEND_AND_RESUME } from "../journal/window/window.ts";
import { surveyLabels } from "../units/labels-survey.ts";
import { namespaceOwners, orderMembers } from "../units/order.ts";
import { attachmentTo, describeAttachment, examineStarts } from "../units/start-needs/readiness.ts";
import { groupUnits, type Inventory, isOneOff, isSwarmTask, type Unit } from "../units/unit.ts";

export interface Takedown {
  /** What a backup of the unit would save. */
  backup: UnitPlan;
  facts: Pick<ChangeRecord, "unit" | "members" | "stopSeconds" | "startSeconds">;
  /** Why it cannot be stopped and kept so. */
  hindrances: string[];
}

export async function planTakedown(context: EngineContext, inventory: Inventory, unit: Unit): Promise<Takedown> {
  const backup = await planUnit(context, inventory, unit);
  const running = unit.containers.filter(({ State }) => State.Running);
  const readiness = await examineStarts(context.docker, inventory, running);
  const guests = inventory.containers.filter((each) => each.State.Running && !unit.containers.includes(each));
  const reasonsFor = (container: Container): (string | false | undefined)[] => {
    const attachment = attachmentTo(container, readiness);
    const guest = guests.find((each) => namespaceOwners(each, inventory.containers).includes(container));
    return [
      container.Id === inventory.ownContainer && "runs this program",
      container.State.Paused && "is paused",
      context.docker.isPodman && "runs on Podman",
      container.HostConfig.AutoRemove && "would be deleted by a stop",
      isOneOff(container) && "is a one-off that still runs",
      isSwarmTask(container) && "is a Swarm task",
      attachment && `is run by ${describeAttachment(attachment)}`,
      guest && `shares a namespace with ${nameOf(guest)} of another unit`,
      readiness.shares.some(({ maker }) => maker === container) && "mounts a share for others",
      ...(readiness.hindrances.get(container.Id) ?? []).map(({ reason }) => `would not start again: ${reason}`),
    ];
  };
  const { stop_timeout: stopSeconds, start_timeout: startSeconds } = backup.settings;
  return {
    backup,
    facts: { unit: unit.name, members: orderMembers(running, () => "stop"), stopSeconds, startSeconds },
    hindrances: running.flatMap((each) => reasonsFor(each).filter(Boolean).map((why) => `${nameOf(each)} ${why}`)),
  };
}

/** As they are now. None if the unit is not here. */
export async function presentContainers(docker: Docker, unit: string): Promise<Container[]> {
  return groupUnits(await surveyLabels(docker)).find(({ name }) => name === unit)?.containers ?? [];
}

/** Starts those that are still there. Returns the names of those that were down. */
export async function bringBack(
  docker: Docker,
  change: Pick<ChangeRecord, "members" | "startSeconds">,
): Promise<string[]> {
  const down: Member[] = [];
  for (const member of change.members) {
    if ((await inspectContainer(docker, member.id))?.State.Running === false) down.push(member);
  }
  const { failed } = await startMembers(docker, down, change.startSeconds);
  const failures = failed.map(({ member, reason }) => `${member.name} did not start: ${reason}`);
  if (failures.length > 0) throw new Failure(failures.join("; "), MEND_AND_RESUME);
  return down.map(({ name }) => name);
}

/** Stops those that run, dependents first. */
export async function takeDown(docker: Docker, containers: Container[], stopSeconds: number): Promise<void> {
  await dependentsFirst(orderMembers(containers, () => "stop"), async (member) => {
    const container = await inspectContainer(docker, member.id);
    if (container?.State.Running) await halt(docker, member, container, stopSeconds);
  });
}

/** Neither the engine nor our own `resume` starts them any more. */
export async function keepFromStarting(docker: Docker, journal: Journal, containers: Container[]): Promise<void> {
  const policies = Object.fromEntries(containers.map(({ Id }) => [Id, NO_RESTART]));
  await setRestartPolicies(docker, policies);
  if (!containers.some(({ Id }) => journal.isStranded(Id))) return;
  await journal.update((state) => state.stranded = state.stranded.filter(({ member }) => !(member.id in policies)));
}

/** An unfinished restore or window may yet start containers, so until it has ended nothing can be judged. */
export function requireFinished({ state }: Journal): void {
  const unfinished = state.restore ?? state.window;
  if (unfinished) throw new Failure(`An interrupted run of ${unfinished.unit} is unfinished`, MEND_AND_RESUME);
}
