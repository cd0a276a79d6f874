// Runs the program that applies an update: Compose, or the user's command.
import type { EngineContext } from "../../context.ts";
import { Failure } from "../../errors.ts";
import { OutputLines } from "../../hooks/output-lines.ts";
import { followOutput } from "../../hooks/process.ts";
import { deadline } from "../../host/concurrency.ts";
import { feed, requireProgram, spawnChild } from "../../host/process.ts";

/** If its input ends without a line, we have died, and nothing of the command may run on beside the rollback. */
const TETHER = `exec 3<&0
(read -r line <&3 || kill -KILL 0) >/dev/null 2>&1 &
exec "$@" </dev/null 3<&-`;

export interface Command {
  title: string;
  words: string[];
  cwd?: string;
}

/** The variables by which the Docker CLI reaches our engine and no other. */
export function engineEnvironment({ docker }: EngineContext): Record<string, string> {
  return { DOCKER_HOST: `unix://${docker.socket}`, DOCKER_CONTEXT: "" };
}

/** Its output goes to the log. Throws unless it exits 0 within `update.timeout`. */
export async function runCommand(context: EngineContext, { title, words, cwd }: Command): Promise<void> {
  const { config: { update: { timeout } }, reporter, signal } = context;
  const [program = "", ...args] = words;
  const tooSlow = (): Failure => new Failure(`${title} was killed after ${timeout} s`, "Raise update.timeout.");
  using limit = deadline(timeout, tooSlow, signal);
  const child = spawnChild("/bin/sh", {
    args: ["-c", TETHER, "sh", requireProgram(program), ...args],
    cwd,
    env: engineEnvironment(context),
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  });
  const log = (line: string): void => reporter.info(line.trim());
  const lines = { stdout: new OutputLines(log), stderr: new OutputLines(log) };
  const code = await followOutput(child, limit.signal, ({ stream, data }) => lines[stream].add(data))
    .finally(() => feed(child, new Blob(["done\n"]).stream()));
  const [output, errors] = [lines.stdout.finish(), lines.stderr.finish()];
  const said = errors || output;
  if (code !== 0) throw new Failure(`${title} exited with ${code}${said && `: ${said}`}`, "Its output is above.");
}
