import assert from "node:assert/strict";
import { CrashSweep, type Moment } from "../rig/crash-sweep.ts";
import { needTools } from "../rig/mod.ts";

await needTools("strace");

/** The most telling steps. tests/slow/crash_sweep takes them all. */
const IN_BACKUP: Record<string, Moment> = {
  "between two stops": { kind: "engine", n: 1, like: /\/stop/ },
  "with a part saved and no recipe": { kind: "kopia", n: 2, like: /snapshot create/ },
};
const IN_RESTORE: Record<string, Moment> = {
  "when a container has been made": { kind: "engine", n: 1, like: /\/create/ },
  "with restart policies off and everything stopped": { kind: "engine", n: 2, like: /\/stop/ },
  "in the middle of the swap": { kind: "rename", n: 5, like: /renameat\(\d/ },
  "between removing a container and naming its successor": { kind: "engine", n: 1, like: /^DELETE/ },
};

Deno.test("after SIGKILL, the watcher leaves the containers as they began, on the old data or the new", async (t) => {
  await using sweep = await CrashSweep.start({ capture: "staged", files: 2100 });
  for (const [name, moment] of Object.entries(IN_BACKUP)) {
    await t.step(`backup, ${name}`, async () => assert.ok(await sweep.killBackup(moment)));
  }
  await t.step("the next backup succeeds and sweeps, and its point restores exactly", () => sweep.checkPoints());
  for (const [name, moment] of Object.entries(IN_RESTORE)) {
    await t.step(`restore, ${name}`, async () => assert.ok(await sweep.killRestore(moment)));
  }
});
