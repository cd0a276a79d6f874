import assert from "node:assert/strict";
import { describeTree, Host, TOOLS } from "../rig/mod.ts";

Deno.test("damage is found, healed where it can be, and never passed off as whole", async (t) => {
  await using host = await Host.start();
  await host.init({ backup: { images: "none" } });
  await host.docker("run", "--detach", "--name=app", "--network=none", "--volume=data:/data", "busybox");
  const data = host.volumePath("data");
  await host.sh(`mkdir ${data}/sub; head -c 3M /dev/urandom >${data}/sub/big`);
  await host.ok(["backup"]);
  const saved = await describeTree(host, data);
  const pack = () =>
    host.sh(`find ${host.repository}/p -type f -size +200k -printf '%T@ %p\\n' | sort | tail -1 | cut -d' ' -f2`);
  const flipBytes = async () => host.sh(`dd if=/dev/urandom of=${await pack()} bs=1 seek=100000 count=64 conv=notrunc`);
  const failing = async (...args: string[]) => {
    const { code, stdout, stderr } = await host.run([...args, "--json"]);
    assert.equal(code, 1, stderr);
    assert.ok(stdout, stderr);
    return JSON.parse(stdout);
  };
  const problems = async () =>
    (await host.json(["list", "--snapshots"])).restore_points.map((point: { problems: string[] }) => point.problems);

  await t.step(
    "flipped bytes fail drill and verify, which names the file; repair heals from the live data",
    async () => {
      await flipBytes();
      assert.match((await failing("drill")).units[0].errors.join(), /checksum/);
      const [point] = (await failing("verify", "--read-percent=100")).restore_points;
      assert.deepEqual([point.unit, point.damaged_files], ["app", [{ part: "volume data", path: "sub/big" }]]);
      assert.deepEqual(await problems(), [["volume data is damaged"]]);
      const [repaired] = (await host.json(["repair", "--yes"])).restore_points;
      assert.deepEqual([repaired.remedies, repaired.healed], [["live data"], true]);
    },
  );

  await t.step(
    "a deleted pack fails drill and verify; the next backup stores it again, and restores exactly",
    async () => {
      await host.sh(`rm ${await pack()}`);
      assert.match((await failing("drill")).units[0].errors.join(), /not found/);
      await failing("verify", "--read-percent=0");
      await host.ok(["backup"]);
      await host.sh(`rm -r ${data}/sub`);
      await host.ok(["restore", "--unit=app", "--yes"]);
      assert.deepEqual(await describeTree(host, data), saved);
      await host.ok(["verify"]);
      assert.deepEqual(await problems(), [[], []]);
    },
  );

  await t.step("what cannot be healed stays marked, is refused by restore, and does not stop maintenance", async () => {
    await host.sh(`head -c 1M /dev/urandom >${data}/lost`);
    await host.ok(["backup"]);
    await host.sh(`rm ${data}/lost`);
    await flipBytes();
    assert.equal((await failing("repair", "--yes")).restore_points[0].healed, false);
    assert.deepEqual(await problems(), [[], [], ["volume data is damaged"]]);
    assert.match((await failing("restore", "--unit=app", "--yes")).units[0].errors.join(), /not whole/);
    await host.ok(["repo-maintenance"]);
  });

  await t.step("a storage that fails while one of the Python tool's tars is read is no damage", async () => {
    await host.sh("mkdir /root/stored; tar -cf /root/stored/old.tar -C /etc passwd");
    const tags = ["type:volume", "unit:old", "volume:old", "backup_id:1", "backup_scope:minimal"];
    await host.kopia("snapshot", "create", "/root/stored", ...tags.map((tag) => `--tags=${tag}`));
    const refuseShow = `case "$*" in *"credentials show "*) echo connection refused >&2; exit 1; esac`;
    await host.writeFile("/root/kopia", `#!/bin/sh\n${refuseShow}\nexec ${TOOLS}/bin/kopia "$@"\n`, 0o700);
    const { code, stdout, stderr } = await host.run(["verify", "--unit=old"], {
      env: { KOPI_DOCKA_KOPIA: "/root/kopia" },
    });
    assert.deepEqual([code, stdout], [1, ""]);
    assert.match(stderr, /storage cannot be reached/);
  });
});
