import { resumeChanges } from "../change/resume.ts";
import { resumeAll, type Resumed } from "../journal/resume.ts";
import type { Invocation } from "./invocation.ts";

/** Starts what an interrupted run left stopped, and finishes or takes back a restore, update or move. */
export async function resume(invocation: Invocation, { wait }: { wait?: boolean }): Promise<Resumed> {
  await invocation.lock(wait);
  const resumed = await resumeAll(invocation.reporter);
  for (const failure of resumed.failures) {
    invocation.reporter.error(failure, `Mend that, then run "kopi-docka resume" again.`);
  }
  const { started, failures } = await resumeChanges(invocation.reporter, invocation.signal);
  for (const { message, hint } of failures) invocation.reporter.error(message, hint);
  return {
    started: [...new Set([...resumed.started, ...started])],
    failures: [...resumed.failures, ...failures.map(({ message }) => message)],
  };
}
