import type { UnitConfig } from "../config/unit-schema.ts";
import type { EngineContext } from "../context.ts";
import { type Container, nameOf } from "../docker/containers.ts";
import { Failure } from "../errors.ts";
import { OutputLines } from "../hooks/output-lines.ts";
import { runInContainer } from "../hooks/process.ts";
import { deadline } from "../host/concurrency.ts";
import { isCalled, serviceOf } from "../units/unit.ts";

export type DrillSettings = NonNullable<UnitConfig["drill"]>;

/** Runs the user's check: in the named container, or else in the first one that has a mount. */
export async function runCheck(
  { docker, reporter, signal }: EngineContext,
  actors: { original: Container; member: { id: string } }[],
  { check, check_in, check_timeout }: DrillSettings,
): Promise<void> {
  if (check === undefined) return;
  const actor = check_in === undefined
    ? actors.find(({ original }) => original.Mounts.length > 0) ?? actors[0]
    : actors.find(({ original }) => isCalled(original, check_in));
  if (!actor) {
    const names = actors.map(({ original }) => serviceOf(original) ?? nameOf(original)).join(", ");
    throw new Failure(
      `The check cannot run: ${check_in ?? "its container"} is not running`,
      names ? `Name one of these in --check-in or drill.check_in: ${names}.` : "Drill this unit without a check.",
    );
  }
  const title = `The check in ${nameOf(actor.original)}`;
  const tooSlow = (): Failure =>
    new Failure(`${title} was killed after ${check_timeout} s`, "Raise the unit's drill.check_timeout.");
  using limit = deadline(check_timeout, tooSlow, signal);
  const log = (line: string): void => reporter.info(`check: ${line}`);
  const lines = { stdout: new OutputLines(log), stderr: new OutputLines(log) };
  const code = await runInContainer(docker, actor.member.id, {
    command: typeof check === "string" ? ["sh", "-c", check] : check,
    environment: {},
    signal: limit.signal,
    onOutput: ({ stream, data }) => lines[stream].add(data),
  });
  const [output, errors] = [lines.stdout.finish(), lines.stderr.finish()];
  if (code === 0) return reporter.info(`${title} passed`);
  const said = errors || output;
  throw new Failure(
    `${title} exited with ${code}${said && `: ${said}`}`,
    "If the check is right, look at the original's data, and drill an older point with --at.",
  );
}
