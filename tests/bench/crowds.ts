// Sources with very many entries: excluded ones, one huge directory, and two million files.
import assert from "node:assert/strict";
import { CHECKOUT, Host } from "../rig/mod.ts";
import { BARE, bare, OURS, Ours } from "./contenders.ts";
import { measure, PATIENT } from "./measure.ts";
import type { Samples } from "./samples.ts";
import type { Run } from "./scenarios.ts";
import { BenchUnit } from "./unit.ts";

export const BY_NAME = "kopi-docka, *.thumb";
export const BY_PATH = "kopi-docka, photos/*.thumb";

const NIGHTLY_CHANGES = 500;
const BARE_RUNS = 3;

/** Files in a unit's first volume. */
class Crowd {
  private nights = 0;

  private constructor(private readonly host: Host, private readonly count: number, private readonly args: string[]) {}

  static async create(unit: BenchUnit, count: number, { below = ".", perDirectory = 0, suffix = "" } = {}) {
    const args = [`${unit.paths[0]}/${below}`, String(Math.ceil(count)), String(perDirectory), suffix];
    const crowd = new Crowd(unit.host, Math.ceil(count), args);
    await crowd.run("make");
    return crowd;
  }

  passNight(): Promise<string> {
    return this.run("night", ++this.nights, Math.min(NIGHTLY_CHANGES, Math.ceil(this.count / 10)));
  }

  private run(command: string, ...more: number[]): Promise<string> {
    const script = `${CHECKOUT}/tests/bench/crowd.py`;
    return this.host.output(["/usr/bin/python3", script, command, ...this.args, ...more.map(String)], PATIENT);
  }
}

function emptyUnit(host: Host): Promise<BenchUnit> {
  return BenchUnit.create(host, "crowd", { files: 0, meanBytes: 1, databaseMebibytes: 1 }, 1);
}

/** Measures one of our runs, after a few bare stops and starts. */
async function besideBare(samples: Samples, work: string, unit: BenchUnit, start: Parameters<typeof measure>[1]) {
  for (let run = 0; run < BARE_RUNS; run++) {
    samples.add(work, BARE, "window", (await measure(unit.host, () => bare(unit).backUp())).window!);
  }
  const { window, seconds, peakMegabytes } = await measure(unit.host, start);
  samples.add(work, OURS, "window", window!);
  samples.add(work, OURS, "total", seconds);
  samples.add(work, OURS, "memory", peakMegabytes);
}

/** 10,000 photos beside 100,000 thumbnails, which two patterns exclude alike. */
export async function excludes({ rounds, scale, samples }: Run): Promise<void> {
  await using host = await Host.start();
  const unit = await emptyUnit(host);
  const photos = await Crowd.create(unit, 10_000 * scale, { below: "photos", suffix: ".jpg" });
  await Crowd.create(unit, 100_000 * scale, { below: "photos", suffix: ".thumb" });
  let contenders: Ours[] = [];
  for (let round = 0; round < rounds; round++) {
    contenders = [];
    for (const [name, pattern] of [[BY_NAME, "*.thumb"], [BY_PATH, "photos/*.thumb"]] as const) {
      const ours = await Ours.create(host, name);
      const kopia = { kopia_params: `filesystem --path ${ours.repository}` };
      await host.writeConfig({ kopia, backup: { exclude_patterns: [pattern] } }, ours.config);
      contenders.push(ours);
    }
    for (const work of ["first", "nightly"]) {
      if (work === "nightly") await photos.passNight();
      for (const ours of round % 2 ? contenders.toReversed() : contenders) {
        samples.add(work, ours.name, "total", (await measure(host, () => ours.backUp())).seconds);
      }
    }
  }
  await host.output(["find", unit.paths[0]!, "-name", "*.thumb", "-delete"], PATIENT);
  for (const ours of contenders) await ours.verify([unit]);
}

/** 300,000 files in one directory. Each round is a night, its backup, and a rollback to the first point. */
export async function oneDirectory({ rounds, scale, samples }: Run): Promise<void> {
  await using host = await Host.start();
  const unit = await emptyUnit(host);
  const crowd = await Crowd.create(unit, 300_000 * scale);
  const ours = await Ours.create(host);
  const [point, saved] = [await ours.savePoint(unit), await unit.fingerprint()];
  for (let round = 0; round < rounds; round++) {
    await crowd.passNight();
    await besideBare(samples, "nightly", unit, () => ours.backUp());
    await ours.verify([unit]);
    await besideBare(samples, "rollback", unit, () => ours.rollBack(unit, point));
    assert.equal(await unit.fingerprint(), saved);
  }
}

/** 2,000,000 files, 50 to a directory: a first backup, then nightly ones. The last point is restored. */
export async function twoMillion({ rounds, scale, samples }: Run): Promise<void> {
  await using host = await Host.start();
  const unit = await emptyUnit(host);
  const crowd = await Crowd.create(unit, 2_000_000 * scale, { perDirectory: 50 });
  const ours = await Ours.create(host);
  await besideBare(samples, "first", unit, () => ours.backUp());
  for (let round = 0; round < rounds; round++) {
    await crowd.passNight();
    await besideBare(samples, "nightly", unit, () => ours.backUp());
  }
  await ours.verify([unit]);
}
