import assert from "node:assert/strict";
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
