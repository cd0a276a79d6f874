import * as fc from "fast-check";
import { CrashSweep } from "../rig/crash-sweep.ts";
import { needTools } from "../rig/mod.ts";

await needTools("strace", "filesystems");

const CAPTURES = { staged: 2100, stream: 0, snapshot: 0, direct: 0 };
const RANDOM_KILLS = 100 / Object.keys(CAPTURES).length;

for (const [seed, [capture, files]] of Object.entries(CAPTURES).entries()) {
  Deno.test(`${capture}: SIGKILL at any moment loses nothing and leaves nothing down`, async (t) => {
    await using sweep = await CrashSweep.start(capture, files);
    await t.step("every step of a backup", () => sweep.everyStep((moment) => sweep.killBackup(moment)));
    await t.step("every step of a restore", () => sweep.everyStep((moment) => sweep.killRestore(moment)));
    await t.step(`${RANDOM_KILLS} seeded moments`, async () => {
      const durations = [];
      for (const args of [["backup"], ["restore", "--unit", "app", "--yes"]]) {
        const startedAt = performance.now();
        await sweep.host.ok(args, { env: sweep.checkpoints.envWithKopia });
        durations.push(performance.now() - startedAt);
      }
      const wanted = sweep.kills + RANDOM_KILLS;
      const shares = await fc.sample(fc.noBias(fc.integer({ min: 1, max: 999 })), { seed, numRuns: 1000 });
      for (let turn = 0; sweep.kills < wanted; turn++) {
        const moment = { milliseconds: durations[turn % 2] * shares[turn] / 1000 };
        await (turn % 2 === 0 ? sweep.killBackup(moment) : sweep.killRestore(moment));
      }
    });
    await t.step("the next backup succeeds, and every point restores exactly", () => sweep.checkPoints());
  });
}
