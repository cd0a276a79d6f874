import { awaitHealth, healthHint } from "../docker/health.ts";
import { Failure } from "../errors.ts";
import { allFinished } from "../host/concurrency.ts";
import type { UnitPlan } from "./plan.ts";
import type { UnitRun } from "./unit-run.ts";

/** Waits for the stopped members to be as well as they were. One that is not fails the unit. */
export async function checkHealth(
  { context, journal, outcome }: UnitRun,
  { window, settings }: UnitPlan,
): Promise<void> {
  const { docker, signal } = context;
  const started = window.members.filter(({ id, action }) => action === "stop" && !journal.isStranded(id));
  await allFinished(started.map(async (member) => {
    const before = window.quiet.find(({ Id }) => Id === member.id)?.State;
    const health = before?.Health?.Status ?? "healthy";
    const alreadyReported = outcome.result.errors.some((error) => error.startsWith(`${member.name} `));
    if (before?.Restarting || health === "unhealthy" || alreadyReported) return;
    const problem = await awaitHealth(docker, member, settings.start_timeout, { signal, hurry: true });
    if (!problem) return;
    // Only a container with no health check may be a job that has done its work.
    const wasJob = problem.finished && !before?.Health;
    if (health === "healthy" && !wasJob) outcome.fail(new Failure(problem.text, healthHint(member.name)));
    else outcome.warn(problem.text, healthHint(member.name));
  }));
}
