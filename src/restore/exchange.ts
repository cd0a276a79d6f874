import type { EngineContext } from "../context.ts";
import { type Container, nameOf } from "../docker/containers.ts";
import { awaitHealth, healthHint } from "../docker/health.ts";
import type { Member } from "../docker/lifecycle.ts";
import { Failure } from "../errors.ts";
import { allFinished, sleep } from "../host/concurrency.ts";
import { syncFilesystem } from "../host/tree/filesystem.ts";
import type { Journal } from "../journal/journal.ts";
import type { Replaced, RestoreRecord, Swap } from "../journal/state.ts";
import { MEND_AND_RESUME, recordWindow, stopMembers } from "../journal/window.ts";
import type { Manifest } from "../points/manifest.ts";
import type { UnitOutcome } from "../service/unit-outcome.ts";
import { orderMembers } from "../units/order.ts";
import type { UnitSettings } from "../units/settings.ts";
import { concludeRestore } from "./commit.ts";
import type { ContainerPlan } from "./container-plan.ts";
import { createContainers } from "./containers.ts";
import { setRestartPolicies } from "./succession.ts";

/** Long enough for a container that cannot read its data to exit. */
const SETTLE_MS = 300;

/** A change of a unit's data and containers, made as one step. A restore is one, and so is its undo. */
export interface Exchange {
  unit: string;
  containers: ContainerPlan;
  images: Map<string, string>;
  outside: Manifest["outside_containers"];
  settings: Pick<UnitSettings, "stop_timeout" | "start_timeout">;
  start: boolean;
  /** Containers to remove without a successor. */
  remove: Container[];
  /** Runs with the containers stopped. It calls `overwriting` before it deletes anything. */
  planSwaps(overwriting: () => Promise<void>): Promise<Swap[]>;
  /** Filed for an undo, unless it turns out that nothing is replaced. */
  replaced: Replaced | undefined;
}

/** Creates, stops, swaps, starts, and waits for health. Until the commit is in the journal, a failure changes nothing. */
export async function exchange(
  context: EngineContext,
  journal: Journal,
  outcome: UnitOutcome,
  request: Exchange,
): Promise<void> {
  const { docker, signal } = context;
  const { unit, containers: { steps, bystanders }, settings } = request;
  const affected = [...steps.flatMap(({ existing }) => existing ?? []), ...bystanders];
  const running = affected.filter(({ State }) => State.Running);
  const restore: RestoreRecord = {
    unit,
    created: [],
    policies: Object.fromEntries(affected.map(({ Id, HostConfig }) => [Id, HostConfig.RestartPolicy])),
    paused: affected.filter(({ State }) => State.Paused).map(({ Id }) => Id),
    overwriting: false,
  };
  let wanted: Container[] = [];
  let stoppedAt: number | undefined;
  const unfinished = journal.state.restore ?? journal.state.window;
  if (unfinished) {
    throw new Failure(`The restore of ${unfinished.unit} is unfinished`, `Run "kopi-docka resume" first.`);
  }
  const suspended = journal.state.suspended.filter((each) => each.unit === unit);
  {
    await using _conclusion = {
      async [Symbol.asyncDispose](): Promise<void> {
        const { failures, at } = await concludeRestore(context, journal);
        if (stoppedAt !== undefined && running.length > 0) {
          outcome.result.downtime_seconds = Math.round(at - stoppedAt) / 1000;
        }
        for (const failure of failures) outcome.fail(new Failure(failure, MEND_AND_RESUME));
      },
    };
    await journal.update((state) => state.restore = restore);
    const ids = await createContainers(context, journal, steps, request.images, request.outside);
    const window = {
      unit,
      members: orderMembers(running, () => "stop"),
      stopSeconds: settings.stop_timeout,
      startSeconds: settings.start_timeout,
    };
    // After a power cut, the engine would start them on half a swap. So from here on, starting them is up to us.
    await recordWindow(journal, window);
    await setRestartPolicies(
      docker,
      Object.fromEntries(affected.map(({ Id }) => [Id, { Name: "no", MaximumRetryCount: 0 }])),
    );
    signal.throwIfAborted();
    const stopping = await stopMembers(context, journal, window, running);
    stoppedAt = stopping.startedAt;
    await stopping.confirmed;
    signal.throwIfAborted();
    const swaps = await request.planSwaps(() => journal.update(() => restore.overwriting = true));

    // The commit must not reach its disk before the directories that it names reach theirs.
    await allFinished(swaps.map(({ work }) => syncFilesystem(work)));

    const saved = steps.map((step) => step.saved);
    const staying = bystanders.filter((each) => !request.remove.includes(each));
    wanted = [
      ...saved.filter(({ State }) => request.start && State.Running),
      ...staying.filter(({ Id, State }) => State.Running || suspended.some(({ id, ran }) => id === Id && ran)),
    ];
    const idNow = (id: string): string => ids.get(id) ?? id;
    const start = orderMembers(wanted, () => "stop").map((member): Member => (
      { ...member, id: idNow(member.id), after: member.after.map((each) => ({ ...each, id: idNow(each.id) })) }
    ));
    const replaces = swaps.some(({ outgoing }) => outgoing.length > 0) ||
      steps.some(({ action }) => action === "replace");
    const replaced = replaces || request.replaced?.undone ? request.replaced : undefined;
    const commit = {
      swaps,
      start,
      replaced,
      swapped: false,
      remove: request.remove.map(({ Id }) => Id),
      policies: Object.fromEntries([
        ...suspended.map(({ id, policy }) => [id, policy] as const),
        ...saved.map(({ Id, HostConfig }) => [idNow(Id), HostConfig.RestartPolicy] as const),
      ]),
      pause: wanted.filter(({ State }) => State.Paused).map(({ Id }) => idNow(Id)),
    };
    wanted = wanted.map((container) => ({ ...container, Id: idNow(container.Id) }));
    await journal.update(() => restore.commit = commit).catch((error: unknown) => {
      restore.commit = undefined; // A swap that no journal describes could not be finished after a crash.
      throw error;
    });
  }
  await awaitAllHealthy(context, journal, outcome, wanted, settings.start_timeout);
}

async function awaitAllHealthy(
  { docker, signal }: EngineContext,
  journal: Journal,
  outcome: UnitOutcome,
  started: Container[],
  seconds: number,
): Promise<void> {
  const expected = started.filter(({ Id, State }) =>
    State.Status === "running" && State.Health?.Status !== "unhealthy" && !journal.isStranded(Id)
  );
  await allFinished(expected.map(async ({ Id: id, Name, State }) => {
    const name = nameOf({ Name });
    if (!State.Health) await sleep(SETTLE_MS, signal);
    const problem = await awaitHealth(docker, { id, name }, seconds, { signal });
    if (problem?.finished) outcome.warn(problem.text, healthHint(name));
    else if (problem) outcome.fail(new Failure(problem.text, healthHint(name)));
  }));
}
