// One busy file of 10 GiB on ext4: its window, and what a night writes to the disk of the state directory.
import assert from "node:assert/strict";
import { bytesWrittenTo, mountCountedDisk } from "../rig/counted-disk.ts";
import { Host, STATE_DIRECTORY } from "../rig/mod.ts";
import { BARE, bare, OURS, Ours } from "./contenders.ts";
import { measure } from "./measure.ts";
import type { Run } from "./scenarios.ts";
import { BenchUnit } from "./unit.ts";

export const WHOLE_FILE = "the whole file";
const SHAPE = { files: 1, meanBytes: 1000, databaseMebibytes: 10 * 1024 };

/** A first backup, and a night for each round. Each night's point is restored and compared. */
export async function largeFile({ rounds, scale, samples }: Run): Promise<void> {
  const mebibytes = Math.ceil(SHAPE.databaseMebibytes * scale);
  // The image is sparse. A copy is kept only where twice its room stays free.
  await using host = await Host.start({
    prepare: (host) => mountCountedDisk(host, STATE_DIRECTORY, 1000 + 4 * mebibytes),
  });
  const unit = await BenchUnit.create(host, "large", SHAPE, scale);
  const ours = await Ours.create(host);
  samples.add("nightly", WHOLE_FILE, "written", mebibytes * 2 ** 20 / 1e6);

  const backUp = async (work: string) => {
    for (let turn = 0; turn < 3; turn++) {
      await unit.becomeBusy();
      samples.add(work, BARE, "window", (await measure(host, () => bare(unit).backUp())).window!);
    }
    await unit.becomeBusy();
    const bytes = await bytesWrittenTo(host, STATE_DIRECTORY, async () => {
      const { window, seconds, peakMegabytes } = await measure(host, () => ours.backUp());
      samples.add(work, OURS, "window", window!);
      samples.add(work, OURS, "total", seconds);
      samples.add(work, OURS, "memory", peakMegabytes);
    });
    samples.add(work, OURS, "written", bytes / 1e6);
    assert.deepEqual(await host.running(), [unit.container]);
  };
  await backUp("first");
  for (let round = 0; round < rounds; round++) {
    // Each rewrites 1 %.
    await unit.passNight();
    await unit.passNight();
    await backUp("nightly");
    await ours.verify([unit]);
  }
}
