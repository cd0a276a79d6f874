// Healers, updaters and people start containers whenever they like, also while a restore has them stopped.
import type { Docker } from "../../docker/client.ts";
import { type Container, inspectContainer, nameOf } from "../../docker/containers.ts";
import { dependentsFirst, halt } from "../../docker/lifecycle.ts";
import { Failure } from "../../errors.ts";
import { orderMembers } from "../../units/order.ts";
import { resistsRestore } from "../../units/runtimes/controlled.ts";
import { isSwarmTask } from "../../units/unit.ts";
import type { Journal } from "../journal.ts";
import { NO_RESTART, setRestartPolicies } from "./container-changes.ts";

export const INTRUDER_HINT = "Turn off whatever starts it, such as an updater or a healer, and then restore again.";

/** Those of the restore's own containers that run. */
export function runningMembers(docker: Docker, { state: { restore } }: Journal): Promise<Container[]> {
  return runningAmong(docker, [...Object.keys(restore?.policies ?? {}), ...restore?.created.map(({ id }) => id) ?? []]);
}

/** An inspection waits for a start that is under way. */
export async function runningAmong(docker: Docker, ids: string[]): Promise<Container[]> {
  const inspected = await Promise.all(ids.map((id) => inspectContainer(docker, id)));
  return inspected.flatMap((container) => container?.State.Running ? container : []);
}

function canBeStopped(container: Container): boolean {
  if (container.Controller) return !resistsRestore(container);
  return !container.HostConfig.AutoRemove && !isSwarmTask(container);
}

/** Makes them part of the journal's window, so that they come back whatever happens, and stops them. */
export async function stopIntruders(docker: Docker, journal: Journal, intruders: Container[]): Promise<void> {
  const { window, restore } = journal.state;
  const fixed = intruders.find((each) => !canBeStopped(each));
  if (fixed) {
    throw new Failure(
      `${nameOf(fixed)} was started on the data, and cannot be stopped and started again`,
      INTRUDER_HINT,
    );
  }
  if (!window || !restore) throw new Error("No restore has its containers stopped");
  const members = orderMembers(intruders, () => "stop");
  const outsiders = intruders.filter(({ Id }) => !restore.created.some(({ id }) => id === Id));
  await journal.update(() => {
    for (const member of members.filter(({ id }) => outsiders.some(({ Id }) => Id === id))) {
      if (!window.members.some(({ id }) => id === member.id)) window.members.push(member);
      const { commit } = restore;
      const isReplaced = restore.created.some(({ replaces }) => replaces === member.id) ||
        commit?.start.some(({ controller }) => controller && controller.name === member.controller?.name) ||
        commit?.remove.includes(member.id);
      if (commit && !isReplaced && !commit.start.some(({ id }) => id === member.id)) commit.start.push(member);
    }
    for (const { Id, HostConfig } of outsiders) restore.policies[Id] ??= HostConfig.RestartPolicy;
  });
  await setRestartPolicies(
    docker,
    Object.fromEntries(outsiders.map(({ Id }) => [Id, NO_RESTART])),
  );
  await dependentsFirst(members, async (member) => {
    const container = intruders.find(({ Id }) => Id === member.id);
    journal.noteStop(member.id, "sent");
    if (container) await halt(docker, member, container, window.stopSeconds);
    journal.noteStop(member.id, "landed");
  });
}

export interface Latecomers {
  failures: string[];
  warnings: string[];
}

/**
 * After the swap: whoever runs may hold the replaced files, and is stopped, to be started with the others. One that ran
 * before the renames had ended may have written to either side, which is a failure.
 */
export async function stopLatecomers(
  docker: Docker,
  journal: Journal,
  latecomers: Container[],
  swappedAt: number,
): Promise<Latecomers> {
  const said: Latecomers = { failures: [], warnings: [] };
  for (const container of latecomers) {
    const name = nameOf(container);
    const wasEarly = Date.parse(container.State.StartedAt) <= swappedAt;
    const fate = canBeStopped(container) ? "It was stopped again" : "It cannot be stopped, and still runs";
    if (wasEarly && container.Mounts.some(({ RW }) => RW)) {
      said.failures.push(
        `Something started ${name} during the swap, so it may have written to the replaced or the restored data. ${fate}`,
      );
    } else said.warnings.push(`Something started ${name} before its turn. ${fate}`);
  }
  if (latecomers.some(canBeStopped)) await stopIntruders(docker, journal, latecomers.filter(canBeStopped));
  return said;
}
