import assert from "node:assert/strict";
import { describeTree, Host } from "../rig/mod.ts";

Deno.test("after a restore that starts nothing, the next one keeps what was swapped in, unless it changed", async () => {
  await using host = await Host.start();
  await host.init({ backup: { images: "none" } });
  await host.sh("mkdir /srv/data; cd /srv/data; for name in one two; do head -c 20M /dev/urandom >$name; done");
  await host.docker("create", "--name=app", "--volume=/srv/data:/data", "busybox");
  await host.ok(["backup"]);
  const saved = await describeTree(host, "/srv/data");
  const restore = async () => {
    await host.ok(["restore", "--unit=app", "--yes", "--no-start"]);
    assert.deepEqual(await describeTree(host, "/srv/data"), saved);
    return (await host.sh("stat -c %i /srv/data/one /srv/data/two")).split("\n");
  };
  await host.sh("rm /srv/data/*");
  const inodes = await restore();
  await host.sh("cd /srv/data; touch -r two /srv/time; echo x | dd of=two conv=notrunc; touch -r /srv/time two");
  const [one, two] = await restore();
  assert.deepEqual([one === inodes[0], two === inodes[1]], [true, false]);
  assert.deepEqual(await restore(), [one, two]);
});
