import assert from "node:assert/strict";
import { assertNothingLeft, containerStates, watcherDone } from "../rig/aftermath.ts";
import { type Checkpoint, Checkpoints } from "../rig/checkpoints.ts";
import { runLabelled, spawnAt } from "../rig/clock.ts";
import { Host, type HostProcess, STATE_DIRECTORY, waitFor } from "../rig/mod.ts";

/** A Kopia call that waits at a checkpoint must not pass for a stalled one. */
const BASE = { kopia: { stall_timeout: 900 }, backup: { images: "none" } };
const ONLY_LATEST = { latest: 1, daily: 0, weekly: 0, monthly: 0, annual: 0 };
const USB = { name: "usb", kopia_params: "filesystem --path /backup/usb" };
const EARLIER_RELEASES_LOCK = "/run/kopi-docka/kopi-docka.lock";
/** Of a source, not of the recipe. */
const FETCH = /snapshot restore (?!.*\/scratch\/)/;
const RESTORE = ["restore", "--unit=app", "--yes"];

class Scene implements AsyncDisposable {
  readonly note: string;
  private readonly gates: (() => void)[] = [];

  private constructor(readonly host: Host, readonly checkpoints: Checkpoints) {
    this.note = `${host.volumePath("app")}/note`;
  }

  static async start(config: object = {}): Promise<Scene> {
    const host = await Host.start();
    await host.init({ ...BASE, ...config });
    await runLabelled(host, "app");
    return new Scene(host, await Checkpoints.start(host));
  }

  /** Starts a run, and resolves once it stands at that step. `letGo` gives its result. */
  async hold(run: string[] | (() => HostProcess | Promise<HostProcess>), when: Checkpoint["when"], step: RegExp) {
    const [reached, gate] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
    this.gates.push(gate.resolve);
    const passed = this.checkpoints.once(when, step, () => (reached.resolve(), gate.promise));
    const env = this.checkpoints.envWithKopia;
    const process = Array.isArray(run) ? this.host.spawn(run, { env, timeoutSeconds: 900 }) : await run();
    const ended = process.result.then(({ stderr }) => assert.fail(`It never came to ${step}:\n${stderr}`));
    await Promise.race([reached.promise, passed, ended]);
    return { process, letGo: () => (gate.resolve(), process.result) };
  }

  async backUp(text: string) {
    await this.host.writeFile(this.note, text);
    const { units: [{ backup_id }], warnings } = await this.host.json(["backup"]);
    return { backup_id, warnings };
  }

  async assertRestores(text: string, ...flags: string[]): Promise<void> {
    await this.host.writeFile(this.note, "a mistake");
    await this.host.ok([...RESTORE, ...flags]);
    assert.equal(await this.host.readFile(this.note), text);
  }

  async assertRefused(holder: string, ...commands: string[]): Promise<void> {
    for (const command of commands) {
      const { code, stderr } = await this.host.run(command.split(" "));
      assert.equal(code, 75, `${command}: ${stderr}`);
      assert.match(stderr, new RegExp(`Another run holds the lock: ${holder}, pid \\d+`));
    }
  }

  async points(...flags: string[]): Promise<string[]> {
    return (await this.host.json(["list", "--snapshots", ...flags])).restore_points.map(({ backup_id }) => backup_id);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const open of this.gates) open();
    await this.checkpoints[Symbol.asyncDispose]();
    await this.host[Symbol.asyncDispose]();
  }
}

Deno.test("backups and restores run beside a verify", async (t) => {
  await using scene = await Scene.start({ retention: ONLY_LATEST });
  const { host } = scene;
  const verifying = () => scene.hold(["verify", "--read-percent=100", "--json"], "before", /snapshot verify/);
  const first = await scene.backUp("first");

  await t.step("it ends well although its point is pruned, and all that rewrites the repository waits", async () => {
    const verify = await verifying();
    const second = await scene.backUp("second");
    assert.deepEqual([await scene.points(), second.warnings], [[second.backup_id], []]);
    await scene.assertRestores("second");
    await scene.assertRefused(
      "verify",
      ...["prune", "repo-maintenance", "repair --yes", "change-password --generate", "verify", "drill"],
    );
    assert.equal((await host.exec(["flock", "--nonblock", EARLIER_RELEASES_LOCK, "true"])).code, 1);
    const prune = host.spawn(["prune", "--wait"]);
    await prune.waitForOutput("Waiting for another run: verify");
    await host.ok(["restore", "--undo", "--yes"]);
    assert.ok(prune.running);

    const { code, stdout, stderr } = await verify.letGo();
    assert.equal(code, 0, stderr);
    assert.deepEqual(JSON.parse(stdout).restore_points.map(({ backup_id }) => backup_id), [first.backup_id]);
    assert.match(stderr, /Doing the upkeep that a backup has left/);
    await prune.succeeded();
  });

  await t.step("a backup that is killed beside it is put right at once, and its own kill frees the lock", async () => {
    const verify = await verifying();
    const backup = await scene.hold(["backup"], "after", /POST .*\/stop/);
    assert.deepEqual(await host.running(), []);
    await backup.process.kill();
    await backup.letGo();
    await waitFor(async () => (await host.running()).includes("app"));
    assert.ok(verify.process.running);
    await verify.process.kill();
    await verify.letGo();
    await watcherDone(host);
    await host.ok(["prune"]);
  });

  await t.step("damage is marked after the backup under way, and also on a point that was made meanwhile", async () => {
    await host.writeConfig(BASE);
    await host.sh(`head -c 300k /dev/urandom >${host.volumePath("app")}/large`);
    const third = await scene.backUp("third");
    await host.sh(`pack=$(find ${host.repository}/p -type f -size +200k)
      dd if=/dev/zero of=$pack bs=1k seek=100 count=1 conv=notrunc status=none`);
    const verify = await verifying();
    const fourth = await scene.backUp("fourth");
    const restore = await scene.hold([...RESTORE, "--path=note"], "before", /GET .*\/version/);
    const ended = verify.letGo();
    await verify.process.waitForOutput("Waiting for another run: restore");
    await restore.letGo();
    const { code, stdout } = await ended;
    const broken = JSON.parse(stdout).restore_points.filter(({ problems }) => problems.length > 0);
    const ids = [third.backup_id, fourth.backup_id];
    assert.deepEqual([code, broken.map(({ backup_id }) => backup_id)], [1, ids]);
    const marked = JSON.parse(await host.kopia("snapshot", "list", "--all", "--json"))
      .filter(({ pins = [] }) => pins.includes("kopi-docka-damaged"));
    assert.deepEqual(marked.map(({ tags }) => tags["tag:backup_id"]), ids);
    await scene.backUp("fifth");
    await host.ok(["verify"]);
    assert.doesNotMatch(await host.kopia("snapshot", "list", "--all", "--json"), /kopi-docka-damaged/);
  });

  await t.step("an earlier release's run keeps all of ours out", async () => {
    await using earlier = await host.startServer(
      `exec 3>${EARLIER_RELEASES_LOCK}; flock 3; echo "drill, pid 7, since long" >&3; echo held; exec sleep 999`,
      { ready: "held" },
    );
    await scene.assertRefused("drill", RESTORE.join(" "), "verify");
    const backup = host.spawn(["backup", "--wait"]);
    await backup.waitForOutput("Waiting for another run: drill, pid 7");
    await earlier.kill();
    await backup.succeeded();
  });
});

Deno.test("verify, which reads by a snapshot's root, finds damage in that root itself", async () => {
  await using scene = await Scene.start();
  const { host } = scene;
  await scene.backUp("whole");
  const { backup_id } = await scene.backUp("damaged");
  const tags = ["--tags=type:volume", `--tags=backup_id:${backup_id}`];
  const [{ rootEntry }] = JSON.parse(await host.kopia("snapshot", "list", "--all", "--json", ...tags));
  const contents = JSON.parse(await host.kopia("content", "list", "--json"));
  const { packFile, packOffset } = contents.find(({ contentID }) => contentID === rootEntry.obj);
  await host.sh(`pack=$(find ${host.repository}/q -name '*${packFile.slice(-30)}.f')
    dd if=/dev/zero of=$pack bs=1 seek=${packOffset + 20} count=8 conv=notrunc status=none`);
  const { code, stdout, stderr } = await host.run(["verify", "--json"]);
  const paths = JSON.parse(stdout).restore_points.map(({ damaged_files }) => damaged_files.map(({ path }) => path));
  assert.deepEqual([code, paths], [1, [[], ["/"]]], stderr);
});

Deno.test("backups and restores run beside replication and maintenance", async (t) => {
  await using scene = await Scene.start({ retention: ONLY_LATEST, replicas: [{ ...USB, retention: { latest: 9 } }] });
  const { host } = scene;
  const latest = async () => JSON.parse(await host.sh(`cat ${STATE_DIRECTORY}/history/*/latest-backup.json`));
  const copying = (...args: string[]) => scene.hold(args, "before", /snapshot migrate/);

  await t.step("a backup that is copying takes the next one's points along, and does not hide them", async () => {
    await host.writeFile(scene.note, "first");
    const first = await copying("backup", "--json");
    assert.equal((await latest()).units[0].last.success, true);
    await scene.assertRestores("first");
    const second = await scene.backUp("second");
    assert.match(second.warnings.join(), /in no replica yet.*backup, pid/);
    await scene.assertRefused("backup", "replicate", "prune --replica=usb");
    const { code, stdout, stderr } = await first.letGo();
    assert.equal(code, 0, stderr);
    assert.deepEqual(await scene.points(), [second.backup_id]);
    assert.deepEqual(await scene.points("--replica=usb"), [JSON.parse(stdout).units[0].backup_id, second.backup_id]);
    assert.equal((await latest()).units[0].last_success.backup_id, second.backup_id);
    await host.ok(["verify", "--replica=usb", "--read-percent=100"]);
  });

  await t.step("nor does it hide that a later backup has failed", async () => {
    const earlier = await copying("backup");
    assert.equal((await host.run(["backup", "--unit=absent"])).code, 1);
    assert.equal((await earlier.letGo()).code, 0);
    assert.match((await latest()).run.errors.join(), /absent/);
  });

  await t.step("what is left to a run that is killed, the next backup does", async () => {
    const maintenance = await scene.hold(["repo-maintenance"], "before", /maintenance run/);
    const left = await scene.backUp("left");
    await scene.assertRestores("left");
    await maintenance.process.kill();
    await maintenance.letGo();
    assert.ok(!(await scene.points("--replica=usb")).includes(left.backup_id));
    const next = await scene.backUp("next");
    assert.deepEqual([next.warnings, (await scene.points("--replica=usb")).at(-1)], [[], next.backup_id]);
  });

  await t.step("replicate goes on beside a restore from its replica, and beside a backup", async () => {
    await host.writeConfig(BASE);
    await scene.backUp("not yet copied");
    await host.writeConfig({ ...BASE, replicas: [USB] });
    const replicate = await copying("replicate");
    await scene.assertRestores("next", "--replica=usb");
    await scene.backUp("last");
    const { code, stderr } = await replicate.letGo();
    assert.equal(code, 0, stderr);
    await scene.assertRestores("last", "--replica=usb");
    assert.doesNotMatch(await host.kopia("snapshot", "list", "--all", "--json"), /transit/);
    await assertNothingLeft(host);
  });

  await t.step("it does not prune the point that a restore in place is fetching from the replica", async () => {
    await host.writeConfig(BASE);
    const newest = await scene.backUp("newest");
    await host.writeConfig({ ...BASE, replicas: [{ ...USB, retention: ONLY_LATEST }] });
    const replicate = await copying("replicate");
    const restore = await scene.hold([...RESTORE, "--replica=usb", "--in-place"], "before", FETCH);
    const copied = replicate.letGo();
    await waitFor(async () => (await scene.points("--replica=usb")).includes(newest.backup_id));
    assert.equal((await host.exec(["flock", "--nonblock", "/run/kopi-docka/replicas.lock", "true"])).code, 1);
    assert.deepEqual([(await restore.letGo()).code, await host.readFile(scene.note)], [0, "last"]);
    assert.deepEqual([(await copied).code, await scene.points("--replica=usb")], [0, [newest.backup_id]]);
  });
});

Deno.test("a drill gives way", async (t) => {
  await using scene = await Scene.start({ retention: ONLY_LATEST, units: { app: { drill: { watch_seconds: 0 } } } });
  const { host } = scene;
  await scene.backUp("first");
  /** Its check lasts until the test ends it, in whichever sandbox there is then. */
  const check = "--check=echo checking; until [ -e /data/done ]; do sleep 0.2; done";
  // Its requests go straight to the engine, because a checkpoint holds back a check's output until its end.
  const { KOPI_DOCKA_KOPIA } = scene.checkpoints.envWithKopia;
  const drilling = () => host.spawn(["drill", check, "--json"], { env: { KOPI_DOCKA_KOPIA }, timeoutSeconds: 900 });
  const checks = (drill: HostProcess, times: number) =>
    waitFor(() => drill.stderr.split("check: checking").length > times, () => drill.stderr);
  const finish = async (drill: HostProcess) => {
    await host.sh("docker exec $(docker ps --quiet --filter=name=kopi-docka-drill) touch /data/done");
    return await drill.succeeded();
  };
  const assertTidy = async () => {
    await watcherDone(host);
    assert.deepEqual(await containerStates(host), { app: "running, restart no" });
    assert.equal(await host.docker("volume", "ls", "--quiet"), "app");
    await assertNothingLeft(host);
  };

  await t.step("twice to backups and always to a restore, and then gives one verdict on the newest point", async () => {
    const drill = drilling();
    await checks(drill, 1);
    await scene.assertRefused("drill", "prune", "verify", "resume");
    await scene.backUp("second");
    await checks(drill, 2);
    const third = await scene.backUp("third");
    await checks(drill, 3);
    await scene.assertRefused("drill", "backup");
    await scene.assertRestores("third");
    await checks(drill, 4);
    const { stdout, stderr } = await finish(drill);
    assert.deepEqual(JSON.parse(stdout).units.map((row) => [row.backup_id, row.check]), [[third.backup_id, "passed"]]);
    assert.doesNotMatch(stderr, /error|warning/i);
    assert.equal((await host.ok(["history", "--operation=drill"])).stdout.match(/\bapp\b/g)?.length, 1);
    await assertTidy();
  });

  await t.step("in the middle of its fetch; and it goes on when that run is killed in its window", async () => {
    const drill = await scene.hold(drilling, "before", FETCH);
    const backup = await scene.hold(["backup"], "after", /POST .*\/stop/);
    assert.deepEqual(await containerStates(host), { app: "exited, restart no" });
    void drill.letGo();
    await backup.process.kill();
    await backup.letGo();
    await checks(drill.process, 1);
    assert.ok((await host.running()).includes("app"));
    await finish(drill.process);
    await assertTidy();
  });

  await t.step("killed when it has been asked, its sandbox goes and the restore runs", async () => {
    const drill = drilling();
    await checks(drill, 1);
    await drill.kill("SIGSTOP");
    const restored = host.spawn(RESTORE);
    await restored.waitForOutput("Waiting for another run: drill");
    await drill.kill();
    await restored.succeeded();
    await assertTidy();
  });

  await t.step("a signal ends it while it stands aside", async () => {
    const drill = drilling();
    await checks(drill, 1);
    const backup = await scene.hold(["backup"], "before", /snapshot list/);
    await drill.kill("SIGTERM");
    assert.equal((await drill.result).code, 143);
    assert.equal((await backup.letGo()).code, 0);
    await assertTidy();
  });
});

Deno.test("the daemon saves a due unit while the host's backup is still copying", async () => {
  await using scene = await Scene.start({ replicas: [USB] });
  const { host, checkpoints } = scene;
  await runLabelled(host, "db", "schedule=02:05");
  await (await spawnAt(host, "2025-06-07T01:00+02:00", ["backup"])).succeeded();
  const start = () =>
    spawnAt(host, "2025-06-07T02:03:50+02:00", ["daemon", "--schedule=02:04"], checkpoints.envWithKopia);
  const daemon = await scene.hold(start, "before", /snapshot migrate/);
  await daemon.process.waitForOutput("in no replica yet");
  assert.equal((await scene.points("--unit=db")).length, 2);
  void daemon.letGo();
  await waitFor(async () => (await scene.points("--unit=db", "--replica=usb")).length === 2);
  await daemon.process.kill("SIGTERM");
  await daemon.process.succeeded();
});
