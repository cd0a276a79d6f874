import assert from "node:assert/strict";
import { watcherDone } from "../rig/aftermath.ts";
import { CHECKOUT, Host, needTools, POSTGRES_STACK, sql, startPostgres, startS3, waitFor } from "../rig/mod.ts";
import { logInToRegistry, publishSite, startRegistry, startThreeStacks } from "../rig/three-stacks.ts";
import { BARE, bare, type Contender, OURS, Ours, python, RESTIC, Restic } from "./contenders.ts";
import { excludes, oneDirectory, twoMillion } from "./crowds.ts";
import { image } from "./image.ts";
import { largeFile } from "./large-file.ts";
import { manyPoints } from "./many-points.ts";
import { measure, type Measurement, megabytesIn, PATIENT } from "./measure.ts";
import { move } from "./move.ts";
import { rollback } from "./rollback.ts";
import type { Samples } from "./samples.ts";
import { BenchUnit, MANY_FILES, SMALL, STANDARD } from "./unit.ts";
import { web } from "./web.ts";

export interface Run {
  rounds: number;
  scale: number;
  samples: Samples;
}

export const OVER_S3 = "kopi-docka, slow S3";

function record(samples: Samples, work: string, contender: string, measurement: Measurement): void {
  if (measurement.window !== undefined) samples.add(work, contender, "window", measurement.window);
  samples.add(work, contender, "total", measurement.seconds);
  if (contender.startsWith(OURS)) samples.add(work, contender, "memory", measurement.peakMegabytes);
}

/** Each contender backs up once. Who goes first changes from round to round. */
async function backUpInTurn({ samples }: Run, work: string, round: number, contenders: Contender[]): Promise<void> {
  const first = round % contenders.length;
  for (const contender of [...contenders.slice(first), ...contenders.slice(0, first)]) {
    const { host, name, repository } = contender;
    const size = async () => repository && await host.exists(repository) ? megabytesIn(host, repository) : undefined;
    const [running, before] = [await host.running(), await size()];
    const measurement = await measure(host, () => contender.backUp());
    if (measurement.window === undefined) throw new Error(`${name} stopped nothing`);
    if (`${await host.running()}` !== `${running}`) throw new Error(`${name} left a container stopped`);
    // With several units, first kill to last start is nobody's window.
    record(samples, work, name, running.length > 1 ? { ...measurement, window: undefined } : measurement);
    if (before !== undefined) samples.add(work, name, "growth", (await size())! - before);
  }
}

/** Each round has new repositories, and a first and a nightly backup, each of which is restored and compared. */
async function firstAndNightly(
  { rounds }: Run,
  units: BenchUnit[],
  prepare: (ours: Ours) => Promise<(work: string, turn: number) => Promise<void>>,
): Promise<void> {
  const { host } = units[0]!;
  for (let round = 0; round < rounds; round++) {
    const ours = await Ours.create(host);
    const backUpAll = await prepare(ours);
    for (const work of ["first", "nightly"]) {
      if (work === "nightly") { for (const unit of units) await unit.passNight(); }
      await backUpAll(work, round);
      await ours.verify(units);
    }
    await forgetRepositories(host);
  }
}

function forgetRepositories(host: Host): Promise<string> {
  return host.sh(`rm -rf ${host.shared}/* /var/cache/python-kopi-docka /root/.cache/restic`);
}

/** Each round has new repositories: a first backup, one with no change, a nightly one, and a restore elsewhere. */
async function standard(run: Run): Promise<void> {
  await using host = await Host.start();
  const unit = await BenchUnit.create(host, "standard", STANDARD, run.scale);
  for (let round = 0; round < run.rounds; round++) {
    const [ours, restic] = [await Ours.create(host), await Restic.create(unit)];
    const contenders = [bare(unit), ours, bare(unit), await python(host), bare(unit), restic];
    await backUpInTurn(run, "first", 2 * round, contenders);
    await backUpInTurn(run, "unchanged", 2 * round, contenders);
    await ours.verify([unit]);
    await unit.passNight();
    await backUpInTurn(run, "nightly", 2 * round, contenders);

    await using empty = await Host.start();
    const restores = [
      async () => record(run.samples, "restore", OURS, await ours.restoreOn(empty, [unit])),
      async () => record(run.samples, "restore", RESTIC, await restic.restoreOn(empty)),
    ];
    for (const restore of round % 2 ? restores.reverse() : restores) await restore();
    await forgetRepositories(host);
  }
}

/** The standard unit, while its container writes. */
async function busy(run: Run, filesystem?: "btrfs" | "xfs"): Promise<void> {
  await using host = await Host.start(
    filesystem && {
      prepare: (host) => host.mountNew(filesystem, host.dataRoot, 400 + Math.ceil(8000 * run.scale)),
      engineFlags: ["--storage-driver=overlay2"],
    },
  );
  const unit = await BenchUnit.create(host, "standard", STANDARD, run.scale);
  await firstAndNightly(run, [unit], (ours) =>
    Promise.resolve(async (work) => {
      for (const contender of [bare(unit), bare(unit), ours]) {
        await unit.becomeBusy();
        await backUpInTurn(run, work, 0, [contender]);
      }
    }));
}

/** The busy standard unit's nights, beside restic and the Python tool. Ours goes last, so that its point can be compared. */
async function busyNights(run: Run): Promise<void> {
  await using host = await Host.start();
  const unit = await BenchUnit.create(host, "standard", STANDARD, run.scale);
  const [ours, peers] = [await Ours.create(host), [await Restic.create(unit), await python(host)]];
  for (let round = -1; round < run.rounds; round++) {
    if (round >= 0) await unit.passNight();
    for (const contender of [...round % 2 ? peers.toReversed() : peers, bare(unit), bare(unit), ours]) {
      await unit.becomeBusy();
      await backUpInTurn(run, round < 0 ? "first" : "nightly", 0, [contender]);
    }
    if (round >= 0) await ours.verify([unit]);
  }
}

/** Nightly backups to local storage and through the slow link. The first upload and the restores go around it. */
async function s3(run: Run): Promise<void> {
  await needTools("gofakes3");
  await using host = await Host.start();
  const unit = await BenchUnit.create(host, "standard", STANDARD, run.scale);
  const direct = await startS3(host, { port: 9000 });
  const { directory } = direct;
  const remote = await Ours.create(
    host,
    OVER_S3,
    (other) => other === host ? Promise.resolve(direct) : startS3(other, { port: 9000, directory }),
  );
  const contenders = [await Ours.create(host), remote];
  for (const contender of contenders) await contender.backUp().succeeded();

  await direct.stop();
  await startS3(host, { port: 9001, directory });
  const proxy = ["deno", "run", "--no-config", "--allow-net", `${CHECKOUT}/tests/bench/slow-link.ts`, "9000", "9001"];
  await host.startServer(proxy, { port: 9000 });
  for (let round = 0; round < run.rounds; round++) {
    await unit.passNight();
    await backUpInTurn(run, "nightly", round, contenders);
    await remote.verify([unit]);
  }
}

async function manyFiles(run: Run): Promise<void> {
  await using host = await Host.start();
  const unit = await BenchUnit.create(host, "many", MANY_FILES, run.scale);
  await firstAndNightly(run, [unit], async (ours) => {
    const contenders = [bare(unit), ours, await Restic.create(unit)];
    return (work, turn) => backUpInTurn(run, work, 2 * turn, contenders);
  });
}

async function stacks(run: Run, peerOf: (units: BenchUnit[]) => Promise<Contender>): Promise<void> {
  await using host = await Host.start({ engineFlags: ["--default-address-pool=base=172.20.0.0/16,size=24"] });
  const units: BenchUnit[] = [];
  while (units.length < Math.max(2, 30 * run.scale)) {
    units.push(await BenchUnit.create(host, `stack${units.length}`, SMALL, 1));
  }
  await firstAndNightly(run, units, async (ours) => {
    const contenders = [ours, await peerOf(units)];
    return (work, turn) => backUpInTurn(run, work, turn, contenders);
  });
}

/** PostgreSQL and a dependent that waits for its health, at the interval that most Compose files have. */
async function postgres({ rounds, samples }: Run): Promise<void> {
  await using host = await Host.start();
  await startPostgres(host, "shop", POSTGRES_STACK.replace("interval: 500ms", "interval: 5s"));
  await host.init();
  await host.ok(["backup"]);
  const contenders = {
    [BARE]: () => host.start(["sh", "-ec", "docker-compose stop; docker-compose start"], { cwd: "/srv/shop" }),
    [OURS]: () => host.spawn(["backup"]),
  };
  for (let round = 0; round < rounds; round++) {
    for (const [name, start] of Object.entries(contenders)) {
      await host.waitUntilHealthy();
      await host.docker("exec", "shop-db-1", "pgbench", "--transactions=500");
      record(samples, "nightly", name, await measure(host, start));
    }
  }
  await using empty = await Host.start({ repository: host.repository });
  await empty.init();
  await empty.ok(["restore", "--all", "--yes"]);
  const query = "select count(*), sum(delta) from pgbench_history";
  assert.equal(await sql(empty, query), await sql(host, query));
}

/** Each round recovers three stacks on a server that has no image, and has never run or unpacked kopi-docka. */
async function recover(run: Run): Promise<void> {
  await using old = await Host.start({ hostname: "old-host" });
  await startThreeStacks(old);
  await old.init();
  await old.ok(["backup"]);
  const bundle = await old.json(["disaster-recovery", "--output", `${old.shared}/safe`]);
  const passwordFile = `${old.shared}/password`;
  await old.writeFile(passwordFile, bundle.password, 0o600);
  await publishSite(old, "a later release");
  const stateOf = async (host: Host) => [
    await host.running(),
    (await host.inspect("shop-db-1")).State.Health.Status,
    await sql(host, "select count(*), sum(id) from orders"),
    await host.docker("exec", "api-app-1", "cat", "/release", "/data/state", "/uploads/photo"),
    await host.docker("exec", "site-web-1", "cat", "/release", "/pages/index"),
  ];
  const expected = await stateOf(old);
  await old.stopEngine();

  for (let round = 0; round < run.rounds; round++) {
    await using host = await Host.start({ hostname: "new-host", images: [], unpacked: false });
    await startRegistry(host, `${old.shared}/registry`);
    await logInToRegistry(host);
    const args = ["recover", bundle.file, "--password-file", passwordFile, "--restore-all", "--yes"];
    record(run.samples, "recover", OURS, { ...await measure(host, () => host.spawn(args)), window: undefined });
    assert.deepEqual(await stateOf(host), expected);
  }
}

/** From a SIGKILL in the window to the container's start, with no command typed. */
async function watcher(run: Run): Promise<void> {
  await using host = await Host.start();
  const unit = await BenchUnit.create(host, "standard", STANDARD, run.scale);
  await host.init({ backup: { hooks: { before_source: { command: "touch /run/in-window; sleep 1000" } } } });
  for (let round = 0; round < run.rounds; round++) {
    const backup = host.spawn(["backup"], PATIENT);
    await waitFor(() => host.exists("/run/in-window"), "the window");
    assert.deepEqual(await host.running(), []);
    const killedAt = Date.now();
    await backup.kill();
    await watcherDone(host);
    const { Running, StartedAt } = (await host.inspect(unit.container)).State;
    assert.ok(Running);
    run.samples.add("SIGKILL", OURS, "total", (Date.parse(StartedAt) - killedAt) / 1000);
    await host.sh("rm /run/in-window");
  }
}

/** With the rounds that each has by default. */
export const SCENARIOS: Record<string, { rounds: number; play: (run: Run) => Promise<void> }> = {
  standard: { rounds: 5, play: standard },
  rollback: { rounds: 5, play: rollback },
  move: { rounds: 3, play: move },
  busy: { rounds: 5, play: (run) => busy(run) },
  "large-file": { rounds: 3, play: largeFile },
  "busy-nights": { rounds: 5, play: busyNights },
  btrfs: { rounds: 3, play: (run) => busy(run, "btrfs") },
  xfs: { rounds: 3, play: (run) => busy(run, "xfs") },
  postgres: { rounds: 3, play: postgres },
  s3: { rounds: 3, play: s3 },
  "many-files": { rounds: 3, play: manyFiles },
  excludes: { rounds: 3, play: excludes },
  "one-directory": { rounds: 3, play: oneDirectory },
  "two-million": { rounds: 3, play: twoMillion },
  "many-points": { rounds: 3, play: manyPoints },
  stacks: { rounds: 3, play: (run) => stacks(run, ([unit]) => python(unit!.host)) },
  "stacks-bare": { rounds: 3, play: (run) => stacks(run, (units) => Promise.resolve(bare(...units))) },
  recover: { rounds: 3, play: recover },
  image: { rounds: 5, play: image },
  watcher: { rounds: 5, play: watcher },
  web: { rounds: 5, play: web },
};
