// Updaters, healers and wrapper scripts react to a stop, and some of them only after our start.
import { z } from "zod";
import type { Docker } from "../../docker/client.ts";
import type { Member } from "../../docker/lifecycle.ts";
import { patiently } from "../../docker/patiently.ts";
import { explain, Failure } from "../../errors.ts";
import { parseJson } from "../../host/files.ts";
import type { UnitOutcome } from "../../units/outcome.ts";
import type { Journal } from "../journal.ts";
import { awaitCalm, isAnyoneTakingDown, type Past, revive, successorOf } from "./removed-members.ts";
import { MEND_AND_RESUME } from "./window.ts";

/** A stop that comes later than this after the window is somebody's own decision. */
const REACTION_MS = 60_000;
const HINT = "Keep whatever reacts to a stop from running during backups and restores.";

const eventSchema = z.object({ timeNano: z.number() });

/**
 * Starts, or makes anew, the members that something else has stopped or removed. Returns whether there were any. Those
 * that do not start go into the `journal`, for `resume`.
 */
export async function undoReactions(
  docker: Docker,
  outcome: UnitOutcome,
  started: Member[],
  past: Past,
  closedAt: Date,
  journal: Journal,
): Promise<boolean> {
  // A --rm container that has gone has done its work, and a controller looks after its own.
  const members = started.filter(({ id, controller }) =>
    !controller && !past.containers?.find(({ Id }) => Id === id)?.HostConfig.AutoRemove
  );
  const takenDown = async (): Promise<Member[]> => {
    const verdicts = await Promise.all(
      members.map((member) => patiently(() => wasTakenDown(docker, member, closedAt))),
    );
    return members.filter((_, index) => verdicts[index]);
  };
  if (members.length === 0 || (await takenDown()).length === 0 && !isAnyoneTakingDown()) return false;
  await awaitCalm(docker, members);
  const down = await takenDown();
  const since = new Date().toISOString();
  for (const member of down) {
    try {
      const note = await revive(docker, { ...member, action: "stop" }, past);
      outcome.warn(
        note ?? `Something else stopped ${member.name} just after the window, so it was started again`,
        HINT,
      );
    } catch (error) {
      const { message, hint } = explain(error);
      const left = await patiently(() => successorOf(docker, member));
      const text = `${member.name} was taken down after the window, and stays so: ${message}`;
      outcome.fail(new Failure(text, left ? MEND_AND_RESUME : hint));
      if (!left) continue;
      const stranded = { member: { ...member, id: left.Id, action: "stop" as const }, since, reason: message };
      await journal.update((state) => state.stranded.push(stranded));
    }
  }
  return down.length > 0;
}

/** One that ends by itself gets no signal from the engine. */
async function wasTakenDown(docker: Docker, member: Member, closedAt: Date): Promise<boolean> {
  const now = await successorOf(docker, member);
  if (now?.State.Running) return false;
  const limit = closedAt.getTime() + REACTION_MS;
  const startedAt = Date.parse(now?.State.StartedAt ?? "");
  if (Date.now() < limit && (!now || now.State.Status === "created")) return true;
  const response = await docker.request("GET", "/events", {
    query: {
      since: (startedAt > 0 ? startedAt : closedAt.getTime()) / 1000,
      until: Date.now() / 1000,
      filters: JSON.stringify({ container: [now?.Id ?? member.id], event: ["kill", "destroy"] }),
    },
  });
  return (await response.text()).split("\n").filter(Boolean).some((line) =>
    parseJson(line, eventSchema, "An event of the engine", "Check that it is a Docker Engine.").timeNano / 1e6 < limit
  );
}
