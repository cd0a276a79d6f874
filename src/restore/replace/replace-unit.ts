import type { EngineContext } from "../../context.ts";
import type { Docker } from "../../docker/client.ts";
import { type Container, nameOf } from "../../docker/containers.ts";
import { startCommandOf } from "../../docker/controllers/control.ts";
import { awaitHealth, healthHint, type HealthProblem } from "../../docker/health.ts";
import type { Member } from "../../docker/lifecycle.ts";
import { patiently } from "../../docker/patiently.ts";
import { describeContainer } from "../../docker/runtimes.ts";
import { Failure } from "../../errors.ts";
import { allFinished, sleep } from "../../host/concurrency.ts";
import type { Journal } from "../../journal/journal.ts";
import { concludeRestore } from "../../journal/restore/conclude.ts";
import { NO_RESTART, setRestartPolicies } from "../../journal/restore/container-changes.ts";
import { INTRUDER_HINT } from "../../journal/restore/intruders.ts";
import type { Replaced, RestoreRecord, Swap } from "../../journal/state.ts";
import { undoReactions } from "../../journal/window/outside-reactions.ts";
import { type Past, pastOf, successorOf } from "../../journal/window/removed-members.ts";
import { MEND_AND_RESUME, recordWindow, stopMembers } from "../../journal/window/window.ts";
import type { Manifest } from "../../points/manifest.ts";
import { orderMembers } from "../../units/order.ts";
import type { UnitOutcome } from "../../units/outcome.ts";
import { identityOf, isActive } from "../../units/runtimes/controlled.ts";
import type { UnitSettings } from "../../units/settings.ts";
import { affectedBy } from "../plan/containers.ts";
import { overwriteObstacles } from "../plan/runtimes/runtime-fit.ts";
import type { ExaminedPlan } from "../plan/startability.ts";
import { prepareControlled } from "./controlled.ts";
import { createContainers } from "./create-containers.ts";
import { runsAfterwards, stopSupervisors } from "./supervised.ts";
import { findIntruders, type PlannedSwaps, planSwapsUndisturbed, type SwapWork } from "./undisturbed.ts";

/** Long enough for a container that cannot read its data to exit. */
const EARLY_EXIT_MS = 300;
/** A change of a unit's data and containers, made as one step. A restore is one, and so is its undo. */
export interface Replacement extends SwapWork {
  unit: string;
  containers: ExaminedPlan;
  images: Map<string, string>;
  outside: Manifest["outside_containers"];
  settings: Pick<UnitSettings, "stop_timeout" | "start_timeout">;
  start: boolean;
  /** Containers to remove without a successor. */
  remove: Container[];
  /** Whether a target holds data. The plan then promises an undo, even if only files are added. */
  hadData: boolean;
  /** Asked for after the swaps, and filed for an undo, unless it turns out that nothing is replaced. */
  replaced(): Replaced | undefined;
}

/** Creates, stops, swaps, starts, and waits for health. Until the commit is in the journal, a failure changes nothing. */
export async function replaceUnit(
  context: EngineContext,
  journal: Journal,
  outcome: UnitOutcome,
  request: Replacement,
): Promise<{ isAnyStarted: boolean }> {
  const unfinished = journal.state.restore ?? journal.state.window;
  if (unfinished) {
    throw new Failure(`The restore of ${unfinished.unit} is unfinished`, `Run "kopi-docka resume" first.`);
  }
  const [obstacle] = request.overwrite ? overwriteObstacles(request.containers) : [];
  if (obstacle) throw obstacle;
  const steps = new ReplacementSteps(context, journal, outcome, request);
  {
    // With the commit, this swaps the data and starts the new containers. Without it, it starts the old ones again.
    await using _conclusion = { [Symbol.asyncDispose]: () => steps.conclude() };
    await steps.stopServices();
    await steps.createContainers();
    await steps.stopContainers();
    await steps.commit(await planSwapsUndisturbed(context, journal, outcome, steps.plan, request));
  }
  await steps.judgeHealth();
  return { isAnyStarted: steps.isAnyStarted };
}

class ReplacementSteps {
  /** Stopping a service can remove its containers, and so changes the plan. */
  plan: ExaminedPlan;
  /** Whether a container has run on the new data. */
  isAnyStarted = false;
  private readonly ranBefore: Container[];
  private readonly record: RestoreRecord;
  /** From the id that a container has in the point to the one that it has here. */
  private ids = new Map<string, string>();
  private past: Past = {};
  private toRun: Container[] = [];
  /** The point's containers that controllers make, each with what its controller is to become. */
  private controlled: Container[] = [];
  private stoppedAt: number | undefined;

  constructor(
    private readonly context: EngineContext,
    private readonly journal: Journal,
    private readonly outcome: UnitOutcome,
    private readonly request: Replacement,
  ) {
    this.plan = request.containers;
    this.ranBefore = affectedBy(this.plan).filter(isActive);
    this.record = { unit: request.unit, created: [], policies: {}, paused: [], overwriting: false };
  }

  /** The systemd services that run the containers. */
  async stopServices(): Promise<void> {
    const { context, journal, request: { start, settings } } = this;
    if (this.plan.supervisors.length === 0) return;
    await journal.update((state) => state.restore = this.record);
    this.stoppedAt = performance.now();
    this.plan = await stopSupervisors(context, journal, this.plan, { start, startSeconds: settings.start_timeout });
  }

  async createContainers(): Promise<void> {
    const { context, journal, plan, record, request } = this;
    const affected = affectedBy(plan);
    record.policies = Object.fromEntries(affected.map(({ Id, HostConfig }) => [Id, HostConfig.RestartPolicy]));
    record.paused = affected.filter(({ State }) => State.Paused).map(({ Id }) => Id);
    await journal.update((state) => state.restore = record);
    this.controlled = await prepareControlled(context, plan, request.images, request.start);
    this.ids = await createContainers(context, journal, this.outcome, plan.steps, request.images, request.outside);
    const created = await asCreated(context.docker, plan, this.ids);
    this.past = pastOf([...new Set([...this.ranBefore, ...affected]), ...created], plan.networks);
  }

  async stopContainers(): Promise<void> {
    const { context, journal, plan, request: { unit, settings } } = this;
    const affected = affectedBy(plan);
    const running = affected.filter(isActive);
    const timeouts = { stopSeconds: settings.stop_timeout, startSeconds: settings.start_timeout };
    const window = { unit, members: membersOf(running, plan), ...timeouts, ...this.past };
    // After a power cut, the engine would start them on half a swap. So from here on, starting them is up to us.
    await recordWindow(journal, window);
    await setRestartPolicies(context.docker, Object.fromEntries(affected.map(({ Id }) => [Id, NO_RESTART])));
    context.signal.throwIfAborted();
    const stopping = await stopMembers(context, journal, window, running);
    this.stoppedAt ??= stopping.startedAt;
    await stopping.confirmed;
  }

  /** Writes into the journal all that remains to be done. */
  async commit({ swaps, intruders }: PlannedSwaps): Promise<void> {
    const { journal, plan, record, request } = this;
    const suspended = journal.state.suspended.filter(({ unit }) => unit === request.unit);
    const idNow = (id: string): string => this.ids.get(id) ?? id;
    const withIdNow = <T extends { id: string }>(each: T): T => ({ ...each, id: idNow(each.id) });
    const others = whoRunsAfterwards(plan, request, intruders, suspended.filter(({ ran }) => ran).map(({ id }) => id));
    const isOf = (containers: Container[], container: Container): boolean =>
      containers.some((each) => identityOf(each) === identityOf(container));
    const toRun = [
      ...this.controlled,
      ...others.filter((each) => !isOf(this.controlled, each) && !(each.Controller && isOf(plan.surplus, each))),
    ];
    const commit = {
      swaps,
      start: membersOf(toRun, plan).map((member) => ({ ...withIdNow(member), after: member.after.map(withIdNow) })),
      replaced: replacesAnything(request, swaps) ? request.replaced() : undefined,
      swapped: false,
      // A controller's containers go with its stop, and an infra container only with its pod.
      remove: request.remove.filter(({ Controller, Podman }) => !Controller && !Podman?.role).map(({ Id }) => Id),
      policies: Object.fromEntries([
        ...suspended.map(({ id, policy }) => [id, policy] as const),
        ...plan.steps.map(({ saved: { Id, HostConfig } }) => [idNow(Id), HostConfig.RestartPolicy] as const),
        ...plan.surplus.map(({ Id }) => [idNow(Id), NO_RESTART] as const),
      ]),
      pause: toRun.filter(({ State }) => State.Paused).map(({ Id }) => idNow(Id)),
    };
    this.toRun = toRun.map((container) => ({ ...container, Id: idNow(container.Id) }));
    await journal.update(() => record.commit = commit).catch((error: unknown) => {
      record.commit = undefined; // A swap that no journal describes could not be finished after a crash.
      throw error;
    });
  }

  async conclude(): Promise<void> {
    const { context, journal, outcome, plan } = this;
    const whoRuns = (): Promise<Container[]> => findIntruders(context.docker, journal, plan);
    const { failures, warnings, latecomers, at } = await concludeRestore(context, journal, whoRuns);
    this.isAnyStarted = this.toRun.length + latecomers.warnings.length + latecomers.failures.length > 0;
    if (this.stoppedAt !== undefined && this.ranBefore.length > 0) {
      outcome.result.downtime_seconds = Math.round(at - this.stoppedAt) / 1000;
    }
    for (const warning of [...latecomers.warnings, ...warnings]) outcome.warn(warning);
    for (const failure of latecomers.failures) outcome.fail(new Failure(failure, INTRUDER_HINT));
    for (const failure of failures) outcome.fail(new Failure(failure, MEND_AND_RESUME));
  }

  async judgeHealth(): Promise<void> {
    const { context, journal, outcome, request: { containers, start, settings } } = this;
    for (const { name } of this.plan.supervisors.filter((each) => !runsAfterwards(each, containers, start))) {
      outcome.warn(`${name} stays stopped, like its containers`, `Start it with "systemctl start ${name}".`);
    }
    for (const controller of this.controlled.flatMap(({ Controller }) => start ? [] : Controller ?? [])) {
      context.reporter.info(`To start ${controller.name}, run "${startCommandOf(controller)}"`);
    }
    const closedAt = new Date();
    const started = this.record.commit?.start.filter(({ id }) => !journal.isStranded(id)) ?? [];
    const examine = (): Promise<Verdict[]> => awaitAllHealthy(context, journal, this.toRun, settings.start_timeout);
    let verdicts = await examine();
    if (await undoReactions(context.docker, outcome, started, this.past, closedAt, journal)) verdicts = await examine();
    for (const { name, problem } of verdicts) {
      if (problem?.finished || problem?.undecided) outcome.warn(problem.text, healthHint(name));
      else if (problem) outcome.fail(new Failure(problem.text, healthHint(name)));
    }
  }
}

function replacesAnything({ hadData, containers }: Replacement, swaps: Swap[]): boolean {
  return hadData || containers.controlled.length > 0 && containers.present.length > 0 ||
    swaps.some(({ outgoing }) => outgoing.length > 0) ||
    containers.steps.some(({ action }) => action === "replace") || containers.surplus.length > 0;
}

/** The new containers as they will be after the commit, so that they can be made again if something removes them. */
async function asCreated(docker: Docker, { steps }: ExaminedPlan, ids: Map<string, string>): Promise<Container[]> {
  const created = await Promise.all(
    steps.filter(({ action }) => action !== "keep").map(async ({ saved }) => {
      const made = await describeContainer(docker, ids.get(saved.Id) ?? saved.Id);
      const { Name, CopiedFiles, HostConfig: { RestartPolicy } } = saved;
      return made ? [{ ...made, Name, CopiedFiles, HostConfig: { ...made.HostConfig, RestartPolicy } }] : [];
    }),
  );
  return created.flat();
}

/** The maker of a share comes before its readers, who wait for the mount. */
function membersOf(containers: Container[], { shares }: ExaminedPlan): Member[] {
  const readsFrom = (reader: Container, maker: Container): boolean =>
    shares.some((share) => share.maker === nameOf(maker) && share.readers.includes(nameOf(reader)));
  return orderMembers(containers, () => "stop", readsFrom).map((member) => {
    const made = shares.filter(({ maker }) => maker === member.name).map(({ path, bound }) => ({ path, bound }));
    return made.length > 0 ? { ...member, shares: made } : member;
  });
}

/** Those that ran in the point, and those outside it that ran here. `suspended` ran before an earlier attempt. */
function whoRunsAfterwards(
  plan: ExaminedPlan,
  request: Replacement,
  intruders: Container[],
  suspended: string[],
): Container[] {
  const supervised = plan.supervisors.filter((each) => runsAfterwards(each, request.containers, request.start))
    .flatMap(({ containers, names }) => containers.filter((container) => names.includes(nameOf(container))));
  const others = [
    ...plan.bystanders.filter((each) => isActive(each) || suspended.includes(each.Id)),
    ...supervised,
    ...intruders,
  ].filter(({ Id, Name }) =>
    !request.remove.some((each) => each.Id === Id) &&
    !plan.steps.some(({ saved }) => saved.Name === Name || Name.startsWith(`${saved.Name}-kopi-docka-`))
  );
  return [
    ...plan.steps.map(({ saved }) => saved).filter(({ State }) => request.start && State.Running),
    ...new Map(others.map((container) => [container.Name, container])).values(),
  ].filter(({ Name }) => !request.containers.surplus.some((each) => each.Name === Name));
}

type Verdict = { name: string; problem: HealthProblem | undefined };

function awaitAllHealthy(
  { docker, signal }: EngineContext,
  journal: Journal,
  started: Container[],
  seconds: number,
): Promise<Verdict[]> {
  const expected = started.filter(({ Id, State }) =>
    State.Status === "running" && State.Health?.Status !== "unhealthy" && !journal.isStranded(Id)
  );
  return allFinished(expected.map(async ({ Id, Name, State, Controller: controller }) => {
    const name = nameOf({ Name });
    if (!State.Health) await sleep(EARLY_EXIT_MS, signal);
    const id = (await patiently(() => successorOf(docker, { id: Id, name, controller })))?.Id ?? Id;
    const problem = await awaitHealth(docker, { id, name }, seconds, {
      signal,
      bounded: State.Health?.Status === "starting",
    });
    return { name, problem };
  }));
}
