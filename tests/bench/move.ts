// Moving the standard unit to another host, beside stopping it, backing it up, restoring it there and starting it.
import assert from "node:assert/strict";
import { HostPair } from "../rig/host-pair.ts";
import { OURS } from "./contenders.ts";
import { compareTrees, PATIENT } from "./measure.ts";
import type { Run } from "./scenarios.ts";
import { BenchUnit, STANDARD } from "./unit.ts";

export const BY_HAND = "stop, backup, restore, start";

/** From the last `kill` on the old host to the `start` on the new one. */
async function downtime({ old, fresh }: HostPair, container: string): Promise<number> {
  const until = Math.ceil(Date.now() / 1000);
  const kills = await old.docker(
    "events",
    "--since=0",
    `--until=${until}`,
    "--filter=event=kill",
    "--format={{.TimeNano}}",
  );
  assert.ok(kills, "nothing was stopped");
  const started = Date.parse(await fresh.docker("inspect", "--format={{.State.StartedAt}}", container));
  return started / 1000 - Number(kills.split("\n").at(-1)) / 1e9;
}

async function byHand({ old, fresh }: HostPair, unit: BenchUnit): Promise<void> {
  await unit.passNight({ database: false });
  await old.output(["sync"], PATIENT);
  await old.docker("stop", unit.container);
  await old.ok(["backup"], PATIENT);
  await fresh.ok(["restore", "--all", "--host=old-host", "--yes"], PATIENT);
  await fresh.docker("start", unit.container);
}

/** With one round, so that the night's changes travel while the unit is down. */
async function byMove({ old }: HostPair, unit: BenchUnit, isBusy: boolean): Promise<void> {
  if (isBusy) await unit.becomeBusy();
  const run = old.spawn(["move", `--unit=${unit.name}`, "--to=new-host", "--rounds=1", "--yes"], PATIENT);
  while (run.running && !run.stderr.includes("Round 1 took")) await new Promise((resolve) => setTimeout(resolve, 10));
  await run.kill("SIGSTOP");
  await unit.passNight({ database: false });
  await old.output(["sync"], PATIENT);
  await run.kill("SIGCONT");
  await run.succeeded();
}

export async function move({ rounds, scale, samples }: Run): Promise<void> {
  await using pair = await HostPair.start();
  const { old, fresh } = pair;
  const unit = await BenchUnit.create(old, "standard", STANDARD, scale);
  await pair.init();
  const contenders = [
    ["quiet", BY_HAND, () => byHand(pair, unit)],
    ["quiet", OURS, () => byMove(pair, unit, false)],
    ["busy", OURS, () => byMove(pair, unit, true)],
  ] as const;
  await old.ok(["backup"], PATIENT);
  for (let round = 0; round < rounds; round++) {
    for (const [work, name, play] of round % 2 ? contenders.toReversed() : contenders) {
      await play();
      samples.add(work, name, "window", await downtime(pair, unit.container));
      assert.deepEqual([await old.running(), await fresh.running()], [[], [unit.container]]);
      await Promise.all(unit.paths.map((path) => compareTrees(old.path(path), fresh.path(path))));
      await fresh.sh(`docker rm --force ${unit.container}; docker volume rm ${unit.volumes.join(" ")}`, PATIENT);
      await old.docker("start", unit.container);
      // A move has taken the points along, and each contender begins from last night's.
      if (name === OURS) await old.ok(["backup"], PATIENT);
    }
  }
}
