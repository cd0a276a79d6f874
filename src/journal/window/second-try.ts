// What is tried for the members of a window that did not start, before they are given up.
import type { Docker } from "../../docker/client.ts";
import { type Container, inspectContainer } from "../../docker/containers.ts";
import {
  dependentsFirst,
  halt,
  type Member,
  noteFailure,
  release,
  startMembers,
  type StartOutcome,
} from "../../docker/lifecycle.ts";
import { describeContainer } from "../../docker/runtimes.ts";
import { requiredContainers } from "../../units/order.ts";
import { holdsWhatItNeeds } from "../../units/precedence.ts";
import type { Journal } from "../journal.ts";
import { awaitCalm, isOrphaned, revive } from "./removed-members.ts";

/** Returns who is still down, and what was done for the others. The journal's window must still be open. */
export async function tryAgain(
  docker: Docker,
  journal: Journal,
  members: Member[],
  failed: StartOutcome["failed"],
): Promise<StartOutcome & { notes: string[] }> {
  const outcome: StartOutcome & { notes: string[] } = { failed: [], engineLost: false, notes: [] };
  const mended = new Set<string>();
  let calm: Promise<void> | undefined;
  for (const member of members) {
    const failure = failed.find((each) => each.member === member);
    if (!failure) continue;
    // Its controller has had its own tries, and nobody else may make its containers.
    if (member.controller) {
      outcome.failed.push(failure);
      continue;
    }
    try {
      const now = await describeContainer(docker, member.id);
      if (!now || now.State.Status === "removing" || await isOrphaned(docker, now)) {
        await (calm ??= awaitCalm(docker, members));
        const note = await revive(docker, member, journal.state.window ?? {});
        if (note) outcome.notes.push(note);
      } else {
        const rivals = await rivalsOf(docker, now, members);
        if (rivals.length === 0 && !member.after.some(({ id }) => mended.has(id))) {
          // One that we paused, and something else has stopped, needs a start from now on.
          outcome.failed.push(now.State.Running ? failure : { ...failure, member: { ...member, action: "stop" } });
          continue;
        }
        await startAheadOf(docker, journal, member, rivals, outcome);
      }
      mended.add(member.id);
    } catch (error) {
      await noteFailure(docker, outcome, member, error, failure.reason);
    }
  }
  return outcome;
}

type Rival = { member: Member; container: Container };

/** The members that were given its fixed address or port, with those that cannot run without them. */
async function rivalsOf(docker: Docker, blocked: Container, members: Member[]): Promise<Rival[]> {
  const running: Rival[] = [];
  for (const member of members.filter(({ action, controller }) => action === "stop" && !controller)) {
    const container = await inspectContainer(docker, member.id);
    if (container?.State.Running && !container.HostConfig.AutoRemove) running.push({ member, container });
  }
  const rivals: Container[] = [];
  for (const { container } of running) {
    if (holdsWhatItNeeds(container, blocked) || requiredContainers(container, rivals).length > 0) {
      rivals.push(container);
    }
  }
  return running.filter(({ container }) => rivals.includes(container));
}

async function startAheadOf(
  docker: Docker,
  journal: Journal,
  member: Member,
  rivals: Rival[],
  outcome: StartOutcome,
): Promise<void> {
  const { stopSeconds = 0 } = journal.state.window ?? {};
  const members = rivals.map((rival) => rival.member);
  try {
    await dependentsFirst(members, async (each) => {
      const container = rivals.find((rival) => rival.member === each)?.container;
      journal.noteStop(each.id, "sent");
      if (container) await halt(docker, each, container, stopSeconds);
      journal.noteStop(each.id, "landed");
    });
    await release(docker, member);
  } finally {
    const { failed, engineLost } = await startMembers(docker, members, 0);
    outcome.failed.push(...failed);
    outcome.engineLost ||= engineLost;
  }
}
