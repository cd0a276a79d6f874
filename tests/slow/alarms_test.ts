import assert from "node:assert/strict";
import { Checkpoints } from "../rig/checkpoints.ts";
import { jsonAt } from "../rig/clock.ts";
import { Host } from "../rig/mod.ts";
import { RECEIVER, startHttpReceiver } from "../rig/receivers.ts";

const NOTHING = { hourly: 0, daily: 0, weekly: 0, monthly: 0, annual: 0 };
const notifications = { enabled: true, service: "webhook", url: `${RECEIVER}/hook`, on_success: false };

async function startApp(host: Host): Promise<string> {
  await host.docker("run", "--detach", "--name=app", "--network=none", "--volume=data:/data", "busybox");
  return host.volumePath("data");
}

Deno.test("alarms about a unit's data", async (t) => {
  await using host = await Host.start();
  const receiver = await startHttpReceiver(host);
  const replicas = [{ name: "usb", kopia_params: `filesystem --path ${host.shared}/usb` }];
  const settings = { notifications, backup: { images: "none" } };
  await host.init({ ...settings, retention: { ...NOTHING, latest: 2 }, replicas });
  const data = await startApp(host);
  await host.sh(
    `cd ${data}; mkdir -p texts/inner; seq 400000 | split -l 2000 - texts/inner/; head -c 40M /dev/urandom >db`,
  );
  const backUp = () => host.json(["backup"]);
  const pointsIn = async (...flags: string[]) =>
    (await host.json(["list", "--snapshots", ...flags])).restore_points.map(({ backup_id }) => backup_id);
  let [clean, alarmed] = [[] as string[], ""];

  await t.step("moving all files raises none", async () => {
    await backUp();
    await backUp();
    await host.sh(`mv ${data}/texts ${data}/moved`);
    assert.deepEqual((await backUp()).warnings, []);
    clean = await pointsIn();
  });

  await t.step("encrypting them does, although sizes and times stay", async () => {
    await host.sh(`cd ${data}/moved/inner; for file in *; do head -c $(stat -c %s $file) /dev/urandom >/root/new
      touch -r $file /root/new; cp --preserve=timestamps /root/new $file; done`);
    const { warnings, units: [{ backup_id }] } = await backUp();
    alarmed = backup_id;
    assert.match(warnings.join(), /^ALARM: app looks wrong in .*: 200 of its 201 files were rewritten/);
    const { title, type, message } = JSON.parse((await receiver.take(1))[0].body);
    assert.deepEqual([title, type], ["kopi-docka on test-host: backup succeeded, ALARM", "warning"]);
    assert.match(message, /^ALARM: app/);
    const { code, stdout } = await host.run(["status"]);
    assert.deepEqual([code, /^app +ALARM .*^ALARM: app looks wrong/ms.test(stdout)], [1, true]);
  });

  await t.step("it shows while the storage is down", async () => {
    await host.sh(`mv ${host.repository} ${host.repository}.away`);
    const { stdout } = await host.run(["status", "--json"]);
    await host.sh(`mv ${host.repository}.away ${host.repository}`);
    const { source, alarms } = JSON.parse(stdout);
    assert.deepEqual([source, alarms.map(({ backup_id }) => backup_id)], ["history", [alarmed]]);
  });

  await t.step("while it stands, the points from before it stay, in the replica too", async () => {
    await backUp();
    assert.equal((await backUp()).warnings.length, 1);
    for (const flags of [[], ["--replica=usb"]]) {
      assert.deepEqual((await pointsIn(...flags)).slice(0, 3), [...clean, alarmed]);
    }
    assert.match((await host.ok(["prune", "--dry-run"])).stdout, /from before the alarm of/);
  });

  await t.step("a rollback raises no second one, and unpin ends the first", async () => {
    await host.ok(["restore", "--unit=app", `--at=${clean[1]}`, "--yes"]);
    await host.ok(["unpin", alarmed, "--unit=app"]);
    assert.deepEqual((await backUp()).warnings, []);
    assert.deepEqual((await host.json(["status"])).alarms, []);
    assert.ok(!(await pointsIn()).includes(clean[0]));
  });

  await t.step("many times the usual amount raises one", async () => {
    await host.writeConfig(settings);
    await backUp();
    await backUp();
    await host.sh(`head -c 60M /dev/urandom >${data}/db`);
    assert.match((await backUp()).warnings.join(), /it stored 6\d\.\d MB of new data, where [\d.]+ k?B is usual/);
  });
});

Deno.test("encryption is found in each source, whoever has uploaded it", async (t) => {
  await using host = await Host.start();
  await host.init({ backup: { images: "none" }, update: { watch_seconds: 0 } });
  const volumes = ["--volume=db:/db", "--volume=photos:/photos"];
  await host.docker("run", "--detach", "--name=app", "--network=none", ...volumes, "busybox");
  await host.docker("run", "--detach", "--name=other", "--network=none", "--volume=copy:/copy", "busybox");
  const [db, photos, copy] = ["db", "photos", "copy"].map((name) => host.volumePath(name));
  const scramble = (path: string, size = "4k") =>
    host.sh(`head -c $((120 * $(numfmt --from=iec ${size.toUpperCase()}))) /dev/urandom | split -b ${size} - ${path}/`);
  const backUp = () => host.json(["backup", "--unit=app"]);
  const pinned = async () =>
    (await host.json(["list", "--snapshots"])).restore_points.filter(({ pinned }) => pinned).map((p) => p.backup_id);
  const ALARM = /^ALARM: app looks wrong in .*: 120 of the 120 files in photos were rewritten/;
  await host.sh(`seq 300000 | split -l 1000 - ${db}/`);
  await scramble(photos);
  const first = (await backUp()).units[0].backup_id;
  await backUp();

  await t.step("rewriting files that compress raises no alarm", async () => {
    await host.sh(`seq 300001 600000 | split -l 1000 - ${db}/`);
    assert.deepEqual((await backUp()).warnings, []);
  });

  await t.step("another unit has stored the bytes, and a database has more files", async () => {
    await scramble(copy, "512k");
    await host.ok(["backup", "--unit=other"]);
    await host.sh(`cp ${copy}/* ${photos}/`);
    const { warnings, units: [{ backup_id }] } = await backUp();
    assert.match(warnings.join(), ALARM);

    await host.ok(["pin", backup_id, "--unit=app"]);
    assert.match((await host.ok(["unpin", backup_id, "--unit=app"])).stdout, /still pinned. Its alarm has ended/);
    assert.deepEqual([await pinned(), (await host.json(["status"])).alarms], [[backup_id], []]);
    assert.match((await host.ok(["unpin", backup_id, "--unit=app"])).stdout, /is not pinned/);
  });

  await t.step("a rollback to files that do not compress raises none", async () => {
    await host.ok(["restore", "--unit=app", `--at=${first}`, "--yes"]);
    assert.deepEqual((await backUp()).warnings, []);
  });

  await t.step("a killed backup has stored them; no unpin releases an update's point", async () => {
    await scramble(photos);
    await using checkpoints = await Checkpoints.start(host);
    const held = checkpoints.once("before", /snapshot create.*type:recipe/, () => killed.kill("SIGKILL"));
    const killed = host.spawn(["backup", "--unit=app"], { env: checkpoints.envWithKopia });
    await held;
    await host.ok(["resume", "--wait"]);
    const [{ backup_id }] =
      (await host.ok(["update", "--unit=app", "--yes", "--wait", "--json", "--", "true"]).then(({ stdout }) =>
        JSON.parse(stdout)
      )).units;
    const { alarms } = JSON.parse((await host.run(["status", "--json"])).stdout);
    assert.match(`ALARM: ${alarms[0]?.message}`, ALARM);
    for (let time = 0; time < 2; time++) {
      const { stderr } = await host.ok(["unpin", backup_id, "--unit=app"]);
      assert.match(stderr, /stays pinned until \d{4}-.*undo of its update/);
    }
    // The point with the large photos is pinned too, because the rollback has shrunk that source.
    assert.deepEqual([(await pinned()).slice(1), (await host.json(["status"])).alarms], [[backup_id], []]);
  });
});

Deno.test("a repository that will fill its disk within weeks raises an alarm, until there is room", async () => {
  await using host = await Host.start({ repository: "/mnt/disk/repository" });
  await host.mountNew("ext4", "/mnt/disk", 150);
  const receiver = await startHttpReceiver(host);
  await host.init({ notifications, backup: { images: "none" } });
  const data = await startApp(host);
  await host.sh("fallocate -l 90M /mnt/disk/other");
  const night = (day: number) => `2031-01-0${day}T02:00:00+01:00`;
  for (let day = 1; day <= 5; day++) {
    await host.sh(`head -c 2M /dev/urandom >${data}/${day}`);
    assert.equal((await jsonAt(host, night(day), "backup")).warnings.length, day < 5 ? 0 : 1);
  }
  assert.match(
    JSON.parse((await receiver.take(1))[0].body).message,
    /^ALARM: The repository's disk will be full in about \d+ days/,
  );
  const later = "2031-01-05T09:00:00+01:00";
  const { code, alarms } = await jsonAt(host, later, "status");
  assert.deepEqual([code, alarms.map(({ kind }) => kind)], [1, ["disk"]]);
  await host.sh("rm /mnt/disk/other; sync");
  assert.equal((await jsonAt(host, later, "status")).code, 0);
});
