// Makes something happen at the nth step of a run: an Engine request that changes something, a Kopia call or a rename.
import assert from "node:assert/strict";
import type { Checkpoints } from "./checkpoints.ts";
import { waitFor } from "./wait.ts";

export type StepKind = "engine" | "kopia" | "rename";

/** Each is met after its effect. `like` counts only those that match. */
export interface Step {
  kind: StepKind;
  n: number;
  like?: RegExp;
}

/** `pid` gives the run's process as the test sees it. The result waits for the tracing, once that process has ended. */
export function atStep(
  checkpoints: Checkpoints,
  step: Step | undefined,
  pid: () => Promise<number>,
  action: () => Promise<unknown>,
  note: (line: string) => void,
): () => Promise<unknown> {
  let seen = 0;
  let tracing: Promise<{ ended: Promise<unknown> }> | undefined;
  const count = async (text: string) => {
    if ((step?.like?.test(text) ?? true) && ++seen === step?.n) await action();
  };
  checkpoints.handler = async ({ kind, when, text }) => {
    const changes = !/^(GET|HEAD) /.test(text);
    if (changes) note(`${when} ${text.slice(0, 110)}`);
    if (step?.kind === "rename") await (tracing ??= pid().then((found) => traceRenames(found, count)));
    else if (step?.kind === kind && when === "after" && changes) await count(text);
  };
  return async () => await (await tracing)?.ended;
}

/** Tries the first step of each kind, then the second, until `attempt` says that the run got through. */
export async function everyStepOf(kinds: StepKind[], attempt: (step: Step) => Promise<boolean>): Promise<void> {
  for (const kind of kinds) {
    let n = 1;
    while (await attempt({ kind, n })) n++;
    assert.ok(n > 2, `only ${n - 1} steps of the kind ${kind}`);
    console.log(`${kind}: killed at each of ${n - 1} steps`);
  }
}

/** Attaches strace, which holds each rename for a moment after its effect, and tells of it. */
async function traceRenames(pid: number, onRename: (line: string) => Promise<void>) {
  const calls = "?rename,renameat,?renameat2";
  const strace = new Deno.Command("strace", {
    args: ["-f", "-b", "execve", "-qq", "-e", `trace=${calls}`, "-e", "signal=none", "-p", String(pid)]
      .concat("-e", `inject=${calls}:delay_exit=50000`),
    stderr: "piped",
  }).spawn();
  const read = async () => {
    let rest = "";
    for await (const text of strace.stderr.pipeThrough(new TextDecoderStream())) {
      const lines = (rest + text).split("\n");
      rest = lines.pop()!;
      for (const line of lines.filter((line) => line.includes("(DELAYED)"))) await onRename(line);
    }
  };
  const ended = Promise.all([read(), strace.status]);
  const traced = ({ name }) => /TracerPid:\s+[1-9]/.test(Deno.readTextFileSync(`/proc/${pid}/task/${name}/status`));
  await waitFor(() => [...Deno.readDirSync(`/proc/${pid}/task`)].every(traced), "strace to attach");
  return { ended };
}
