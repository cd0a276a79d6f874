import { awaitHealth, healthHint, type HealthProblem } from "../docker/health.ts";
import type { Member } from "../docker/lifecycle.ts";
import { patiently } from "../docker/patiently.ts";
import { Failure } from "../errors.ts";
import { allFinished } from "../host/concurrency.ts";
import { undoReactions } from "../journal/window/outside-reactions.ts";
import { successorOf } from "../journal/window/removed-members.ts";
import type { UnitPlan } from "./plan/unit-plan.ts";
import type { UnitRun } from "./unit-run.ts";

/** Waits for the members of the window that ended at `closedAt` to be as well as they were. One that is not fails the unit. */
export async function checkHealth(run: UnitRun, plan: UnitPlan, closedAt: Date): Promise<void> {
  const { journal, outcome, keptDown } = run;
  if (keptDown) return;
  const unreported = (): Member[] =>
    plan.window.members.filter(({ id, name }) =>
      !journal.isStranded(id) && !outcome.result.errors.some((error) => error.startsWith(`${name} `))
    );
  const examine = (): Promise<(() => void)[]> =>
    allFinished(unreported().map((member) => verdictOn(run, plan, member)));
  let verdicts = await examine();
  const past = { containers: plan.window.quiet, networks: plan.networks };
  if (await undoReactions(run.context.docker, outcome, unreported(), past, closedAt, journal)) {
    verdicts = await examine();
  }
  for (const report of verdicts) report();
}

/** Returns how to report it, because that waits until we know whether somebody else took the member down. */
async function verdictOn(
  { context, outcome }: UnitRun,
  { window, settings }: UnitPlan,
  member: Member,
): Promise<() => void> {
  const { docker, signal } = context;
  const { name } = member;
  const before = window.quiet.find(({ Id }) => Id === member.id)?.State;
  const health = before?.Health?.Status || "healthy";
  let problem: HealthProblem | undefined;
  if (member.action === "stop" && before?.Running !== false && !before?.Restarting && health !== "unhealthy") {
    const id = (await patiently(() => successorOf(docker, member)))?.Id ?? member.id;
    const options = { signal, hurry: true, bounded: health !== "healthy" };
    problem = await awaitHealth(docker, { id, name }, settings.start_timeout, options);
    const successor = problem && await patiently(() => successorOf(docker, member));
    if (successor && successor.Id !== id) {
      problem = await awaitHealth(docker, { id: successor.Id, name }, settings.start_timeout, options);
    }
  }
  return () => {
    if (!problem) return;
    // Only a container with no health check may be a job that has done its work.
    const wasJob = problem.finished && !before?.Health;
    if (health === "healthy" && !wasJob && !problem.undecided) {
      outcome.fail(new Failure(problem.text, healthHint(name)));
    } else outcome.warn(problem.text, healthHint(name));
  };
}
