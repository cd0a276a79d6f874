// Runs one window: stops its members, freezes the sources, and checks that nothing wrote meanwhile.
import { type Container, containerStates, inspectContainer, nameOf } from "../docker/containers.ts";
import { TaskExits } from "../docker/swarm/tasks.ts";
import { Failure } from "../errors.ts";
import { allFinished } from "../host/concurrency.ts";
import { pastOf } from "../journal/window/removed-members.ts";
import { MEND_AND_RESUME, reopen, stopMembers } from "../journal/window/window.ts";
import { formatDuration } from "../quantities.ts";
import { mountsReaching } from "../units/mounts.ts";
import { orderMembers } from "../units/order.ts";
import type { Inventory } from "../units/unit.ts";
import { CaptureUnsuitable } from "./capture/capture.ts";
import type { UnitPlan } from "./plan/unit-plan.ts";
import type { UnitRun } from "./unit-run.ts";

const KILLED = 137;

/** One unit's part in a window. */
export interface Sitting {
  run: UnitRun;
  plan: UnitPlan;
  inventory: Inventory;
  freeze(): Promise<void>;
  /** Takes an error that concerns only this unit. */
  fail(error: unknown): void;
}

/**
 * Stops the members of all plans, freezes each unit, and starts them again whatever happens. With `eager`, freezing
 * begins as soon as their processes have gone, while the engine is still taking down their networks and mounts. What it
 * throws concerns all units.
 */
export async function freezeInWindow(sittings: Sitting[], eager: boolean): Promise<void> {
  const failed = new Set<Sitting>();
  const [first] = sittings;
  if (!first) return;
  const forEach = async (step: (sitting: Sitting) => Promise<void>): Promise<void> => {
    for (const sitting of sittings.filter((each) => !failed.has(each))) {
      await step(sitting).catch((error: unknown) => {
        failed.add(sitting);
        sitting.fail(error);
      });
    }
  };
  const freeze = (): Promise<void> => forEach((sitting) => sitting.freeze());
  const { context, journal, gate, keptDown } = first.run;
  const plans = sittings.map(({ plan }) => plan);
  const { members, quiet } = jointWindow(plans);
  using _window = gate.openWindow();
  if (members.length === 0) {
    await freeze();
    return await forEach((sitting) => confirmQuiet(sitting, false));
  }
  const stopped = quiet.filter(({ Id }) => members.some(({ id }) => id === Id));
  const halted = stopped.filter(({ Id }) => members.some(({ id, action }) => id === Id && action === "stop"));
  using exits = new TaskExits(context.docker, halted);
  context.signal.throwIfAborted();
  const stopping = await stopMembers(context, journal, {
    unit: plans.map(({ unit }) => unit.name).join(", "),
    members,
    stopSeconds: Math.max(...plans.map(({ settings }) => settings.stop_timeout)),
    startSeconds: Math.max(...plans.map(({ settings }) => settings.start_timeout)),
    ...pastOf(stopped, plans.find(({ networks }) => networks.length > 0)?.networks ?? []),
  }, quiet);
  if (keptDown) keptDown.since = stopping.startedAt;
  const mark = (what: string): void =>
    context.reporter.debug(`window: ${what} after ${Math.round(performance.now() - stopping.startedAt)} ms`);
  await using _reopen = {
    async [Symbol.asyncDispose](): Promise<void> {
      const { failures, warnings, at } = await reopen(
        context,
        journal,
        members.filter(({ id }) => !keptDown?.ids.has(id)),
      );
      context.reporter.debug(`Down for ${formatDuration(at - stopping.startedAt)}`);
      for (const { run: { outcome } } of sittings) {
        outcome.result.downtime_seconds += Math.round(at - stopping.startedAt) / 1000;
      }
      for (const text of warnings) for (const { run } of concernedBy(text, sittings)) run.outcome.warn(text);
      for (const text of failures) {
        for (const { run } of concernedBy(text, sittings)) run.outcome.fail(new Failure(text, MEND_AND_RESUME));
      }
    },
  };
  const frozen = (eager ? stopping.still : stopping.confirmed).then(() => (mark("still"), freeze())).then(() =>
    mark("frozen")
  );
  await allFinished([stopping.confirmed.then(() => mark("stopped")), frozen]);
  await forEach((sitting) => confirmQuiet(sitting, eager, exits));
}

function jointWindow(plans: UnitPlan[]): Pick<UnitPlan["window"], "members" | "quiet"> {
  const windows = plans.map(({ window }) => window);
  if (windows.length === 1 && windows[0]) return windows[0];
  const quiet = [...new Map(windows.flatMap(({ quiet }) => quiet).map((each) => [each.Id, each])).values()];
  const all = windows.flatMap(({ members }) => members);
  const actions = new Map(all.map(({ id, action }) => [id, action]));
  const disputed = all.find(({ id, action }) => actions.get(id) !== action);
  if (disputed) throw new Failure(`${disputed.name} changed just before the window`, "Run the backup again.");
  return {
    quiet,
    members: orderMembers(quiet.filter(({ Id }) => actions.has(Id)), ({ Id }) => actions.get(Id) ?? "stop"),
  };
}

/** The units whose own window has the container that a text begins with. If there is none, all. */
function concernedBy(text: string, sittings: Sitting[]): Sitting[] {
  const owners = sittings.filter(({ plan }) => plan.window.members.some(({ name }) => text.startsWith(`${name} `)));
  return owners.length > 0 ? owners : sittings;
}

/** Checks that nobody started a writer during the freeze, and reports forced kills. */
async function confirmQuiet(
  { run: { context, outcome }, plan, inventory }: Sitting,
  eager: boolean,
  exits?: TaskExits,
): Promise<void> {
  const { docker } = context;
  const { members, quiet } = plan.window;
  const started = (container: Container): CaptureUnsuitable =>
    new CaptureUnsuitable(
      `${nameOf(container)} was started during the window`,
      "snapshot",
      "Keep updaters from running during backups.",
    );
  const checkKnown = async (before: Container): Promise<void> => {
    const now = (await inspectContainer(docker, before.Id))?.State;
    const action = members.find(({ id }) => id === before.Id)?.action;
    // A member that restarted by itself just before its stop was down in time, unless we went by its old process.
    const mayHaveRestarted = action === "stop" && (!eager || before.State.Restarting);
    if (now && (now.Running && !now.Paused || now.StartedAt !== before.State.StartedAt && !mayHaveRestarted)) {
      throw started(before);
    }
    const wasStopped = action === "stop" && before.State.Running && !before.State.Restarting;
    if (wasStopped && (now?.ExitCode ?? await exits?.codeOf(before.Id)) === KILLED) {
      const hint = "Its data is as after a crash. Give it a longer stop_grace_period, or a stop signal that it obeys.";
      outcome.warn(`${nameOf(before)} did not stop in time and was killed`, hint);
    }
  };
  const checkNewcomers = async (): Promise<void> => {
    const ranBefore = new Set(inventory.containers.filter(({ State }) => State.Running).map(({ Id }) => Id));
    for (const { Id } of (await containerStates(docker, false)).filter(({ Id }) => !ranBefore.has(Id))) {
      const container = await inspectContainer(docker, Id);
      if (!container || !mountsReaching(container, plan.sources, inventory).some(({ RW }) => RW)) continue;
      // On a full disk, the engine's list goes on calling a container running that has long ended.
      const { StartedAt } = inventory.containers.find((each) => each.Id === Id)?.State ?? {};
      if (container.State.Running || container.State.StartedAt !== StartedAt) throw started(container);
    }
  };
  if (plan.window.consistency !== "live") await allFinished([...quiet.map(checkKnown), checkNewcomers()]);
}
