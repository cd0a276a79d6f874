import { type Docker, DockerError } from "../../docker/client.ts";
import { type Container, inspectContainer } from "../../docker/containers.ts";
import { readyControllers } from "../../docker/controllers/control.ts";
import type { Member } from "../../docker/lifecycle.ts";
import { patiently } from "../../docker/patiently.ts";
import { Failure, messageOf } from "../../errors.ts";
import type { Reporter } from "../../events.ts";
import { allFinished } from "../../host/concurrency.ts";
import { syncFilesystem } from "../../tree/filesystem.ts";
import type { Journal } from "../journal.ts";
import { holdImages } from "../replaced/held-images.ts";
import { recordReplaced } from "../replaced/records.ts";
import type { JournalState, RestoreRecord } from "../state.ts";
import { reopen, type Reopened } from "../window/window.ts";
import {
  awaitCreation,
  awaitPoliciesOff,
  giveName,
  pauseAgain,
  removeOrAwaitRemoval,
  setRestartPolicies,
} from "./container-changes.ts";
import { type Latecomers, runningMembers, stopLatecomers } from "./intruders.ts";
import { applySwap, revertSwap } from "./swap.ts";

const POLICY_OFF = "A restart policy is still off";

type Engine = { docker: Docker; reporter: Reporter };
type Commit = NonNullable<RestoreRecord["commit"]>;

/**
 * Ends the restore that the journal holds: finishes it if it was committed, else rolls it back. Then starts the
 * containers. A restore calls this on its way out, and `resume` after a crash; it can be repeated at any point.
 * `whoRuns` finds the containers that were started on the data meanwhile.
 */
export async function concludeRestore(
  engine: Engine,
  journal: Journal,
  whoRuns: () => Promise<Container[]> = () => runningMembers(engine.docker, journal),
): Promise<Reopened & { committed: boolean; latecomers: Latecomers }> {
  const { restore } = journal.state;
  const isSwapDue = restore?.commit?.swapped === false;
  const swapError = restore?.commit && isSwapDue ? await swap(journal, restore, restore.commit) : undefined;
  const commit = restore?.commit;
  const latecomers = isSwapDue && commit ? await lookAgain(engine, journal, whoRuns) : { failures: [], warnings: [] };
  const reopened = restore && commit
    ? await finish(engine, journal, restore, commit)
    : await rollBack(engine, journal, restore);
  await journal.update((state) => {
    const kept = commit?.replaced?.places.map(({ work }) => work) ?? [];
    state.workDirectories = state.workDirectories.filter((path) => !kept.includes(path));
    if (commit) {
      state.wiped = state.wiped.filter((unit) => unit !== restore?.unit);
      state.emptied = state.emptied.filter(({ unit }) => unit !== restore?.unit);
      state.suspended = state.suspended.filter(({ unit }) => unit !== restore?.unit);
    }
    state.restore = undefined;
  });
  if (swapError) throw swapError;
  return { ...reopened, committed: commit !== undefined, latecomers };
}

/** A look that fails must not keep the containers down. */
function lookAgain({ docker }: Engine, journal: Journal, whoRuns: () => Promise<Container[]>): Promise<Latecomers> {
  const swappedAt = Date.now();
  return patiently(async () => stopLatecomers(docker, journal, await whoRuns(), swappedAt)).catch((error: unknown) => (
    {
      failures: [
        `A container may have been started during the swap, and still hold the replaced data: ${messageOf(error)}`,
      ],
      warnings: [],
    }
  ));
}

/** Returns the error if the swap failed and the old data is back. Throws if it is not: then nothing may start. */
async function swap(journal: Journal, restore: RestoreRecord, commit: Commit): Promise<Failure | undefined> {
  const sync = (): Promise<void[]> =>
    allFinished([...new Set(commit.swaps.map(({ target }) => target))].map((target) => syncFilesystem(target)));
  try {
    for (const each of commit.swaps) await applySwap(each);
    await sync();
  } catch (cause) {
    try {
      for (const each of commit.swaps.toReversed()) await revertSwap(each);
      await sync();
    } catch (error) {
      throw stuckHalfway(restore, commit, [cause, error]);
    }
    await journal.update(() => restore.commit = undefined);
    return new Failure(
      `The swap failed and was taken back: ${messageOf(cause)}`,
      "Mend the cause, then restore again.",
      { cause },
    );
  }
  await journal.update(() => commit.swapped = true);
}

function stuckHalfway({ unit }: RestoreRecord, { swaps }: Commit, errors: unknown[]): Failure {
  const reason = messageOf(new AggregateError(errors));
  const works = swaps.map(({ work }) => work).join(", ");
  return new Failure(
    `The swap of ${unit} is stuck halfway, so its containers stay stopped: ${reason}`,
    `Both copies are whole, in ${works} and in place. Mend the cause, then run "kopi-docka resume".`,
  );
}

async function finish(engine: Engine, journal: Journal, restore: RestoreRecord, commit: Commit): Promise<Reopened> {
  const { docker } = engine;
  const gone = [...restore.created.flatMap(({ replaces }) => replaces ?? []), ...commit.remove];
  const policies = Object.entries({ ...restore.policies, ...commit.policies }).filter(([id]) => !gone.includes(id));
  const refusals = await patiently(() => swapContainers(docker, restore, gone, Object.fromEntries(policies)));
  const restored = commit.start.flatMap(({ controller }) => controller?.restored ? controller : []);
  await patiently(() => readyControllers(docker, restored)).catch((error: unknown) =>
    refusals.push(`${restore.unit} may start with other images or settings than the point's: ${messageOf(error)}`)
  );
  // The point says who runs now, not a start that failed before it.
  journal.state.stranded = journal.state.stranded.filter(({ member: { id, controller } }) =>
    !(id in restore.policies) && !restored.some(({ name }) => name === controller?.name)
  );
  const reopened = await reopen(engine, journal, commit.start);
  await pauseAgain(docker, commit.pause);
  if (commit.replaced) await recordReplaced(commit.replaced);
  if (commit.replaced && !commit.replaced.undone) {
    const controlled = commit.replaced.containers.filter(({ Controller }) => Controller).map(({ Id }) => Id);
    await holdImages(docker, commit.replaced, [...gone, ...controlled]).catch((error: unknown) =>
      reopened.warnings.push(
        `The replaced images are not held, so a prune may take what an undo needs: ${messageOf(error)}`,
      )
    );
  }
  return { ...reopened, failures: [...refusals, ...reopened.failures] };
}

/** Removes those that are `gone`, gives the new ones their names, and sets the policies. Returns what was refused. */
async function swapContainers(
  docker: Docker,
  { created }: RestoreRecord,
  gone: string[],
  policies: RestoreRecord["policies"],
): Promise<string[]> {
  const refusals: string[] = [];
  await allFinished(gone.map((id) => {
    const what = `The replaced container ${id.slice(0, 12)} was not removed`;
    return unlessRefused(refusals, what, removeOrAwaitRemoval(docker, id));
  }));
  await allFinished(created.map(({ id, name }) => {
    const what = `The container ${id.slice(0, 12)} was not renamed to ${name}`;
    return unlessRefused(refusals, what, giveName(docker, id, name));
  }));
  await unlessRefused(refusals, POLICY_OFF, setRestartPolicies(docker, policies));
  return refusals;
}

async function rollBack(engine: Engine, journal: Journal, restore: RestoreRecord | undefined): Promise<Reopened> {
  const { docker } = engine;
  if (restore?.overwriting) {
    await journal.update((state) => markWiped(state, restore));
    const names = journal.state.window?.members.map(({ name }) => name).join(", ") || "its containers";
    engine.reporter.error(
      `The data of ${restore.unit} was deleted for --in-place, so ${names} stay stopped`,
      `Run "kopi-docka restore --unit ${restore.unit}" again.`,
    );
  }
  const members = restore?.overwriting ? [] : journal.state.window?.members ?? [];
  const refusals = await patiently(async () => {
    const refusals: string[] = [];
    if (restore) await takeBackCreated(docker, journal, restore, members, refusals);
    // Between the window's record and the first stop, the policies were being turned off.
    if (journal.state.window && !await journal.anyStopSent()) {
      await awaitPoliciesOff(docker, Object.keys(restore?.policies ?? {}));
    }
    if (!restore?.overwriting) {
      await unlessRefused(refusals, POLICY_OFF, setRestartPolicies(docker, restore?.policies ?? {}));
    }
    return refusals;
  });
  const reopened = await reopen(engine, journal, members);
  await pauseAgain(docker, restore?.paused ?? []);
  return { ...reopened, failures: [...refusals, ...reopened.failures] };
}

/** Removes the containers that the restore made, but for one that must stand in for a member. Adds to `refusals`. */
async function takeBackCreated(
  docker: Docker,
  journal: Journal,
  restore: RestoreRecord,
  members: Member[],
  refusals: string[],
): Promise<void> {
  // Podman does not remove a container before those that depend on it.
  for (const { id, name, replaces } of restore.created.toReversed()) {
    // Known only by a name, it may never have been made, and somebody else may have taken that name since.
    if (!/^[0-9a-f]{64}$/.test(id) && (await awaitCreation(docker, id))?.State.Status !== "created") continue;
    // A --rm container is deleted by its stop, so its successor takes its place, on the old data.
    const member = members.find((each) => each.id === replaces && !each.controller);
    const old = member && await inspectContainer(docker, member.id);
    const vanishes = member &&
      (!old ||
        old.HostConfig.AutoRemove && (!old.State.Running || (await journal.stopsUnderWay()).includes(member.id)));
    if (!vanishes) {
      const what = `The new container ${id.slice(0, 12)} was not removed`;
      await unlessRefused(refusals, what, removeOrAwaitRemoval(docker, id));
    } else {
      await removeOrAwaitRemoval(docker, member.id);
      await giveName(docker, id, name);
      await journal.update(() => {
        member.id = id;
        restore.created = restore.created.filter((each) => each.id !== id);
      });
    }
  }
}

/** What an earlier attempt noted wins: this one found the containers stopped, and their policies off. */
function markWiped(state: JournalState, { unit, policies, emptied = [] }: RestoreRecord): void {
  state.emptied.push(...emptied.map((place) => ({ ...place, unit })));
  state.wiped = [...new Set([...state.wiped, unit])];
  for (const [id, policy] of Object.entries(policies)) {
    if (state.suspended.some((each) => each.id === id)) continue;
    const ran = [...state.window?.members ?? [], ...state.stranded.map(({ member }) => member)]
      .some((member) => member.id === id);
    state.suspended.push({ unit, id, policy, ran });
  }
  state.stranded = state.stranded.filter(({ member }) => !(member.id in policies));
}

/** What the engine refuses here must not keep the containers down, so it is reported and passed over. */
async function unlessRefused(refusals: string[], what: string, change: Promise<void>): Promise<void> {
  try {
    await change;
  } catch (error) {
    const causes: unknown[] = error instanceof AggregateError ? error.errors : [error];
    if (!causes.every((cause) => cause instanceof DockerError)) {
      throw causes.find((cause) => !(cause instanceof DockerError));
    }
    refusals.push(`${what}: ${messageOf(error)}`);
  }
}
