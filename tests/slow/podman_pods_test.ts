import assert from "node:assert/strict";
import { Checkpoints } from "../rig/checkpoints.ts";
import { waitFor } from "../rig/mod.ts";
import { PodmanHost } from "../rig/podman.ts";

/** The names of the init containers sort against the order in which they run. */
const INIT_POD = `podman pod create --name=ini --exit-policy=stop
  podman create --pod=ini --name=ini-z --init-ctr=always -v ini:/d busybox \\
    sh -c 'test ! -e /d/broken && sleep 0.3 && echo first >> /dev/shm/conf'
  podman create --pod=ini --name=ini-y --init-ctr=always busybox sh -c 'echo second >> /dev/shm/conf'
  podman create --pod=ini --name=ini-app -v ini:/d busybox sh -c 'cat /dev/shm/conf > /seen; exec idle'
  podman create --pod=ini --name=ini-off busybox
  podman pod start ini
  podman stop ini-off`;

Deno.test("a pod's init containers run before the rest of it", async (t) => {
  await using rig = await PodmanHost.start();
  const { host, podman } = rig;
  await host.sh(INIT_POD);
  await host.init({ backup: { start_timeout: 2 } });
  const everyone = await host.running();
  const isPrepared = async () => {
    assert.deepEqual(await host.running(), everyone);
    assert.equal(await podman("exec", "ini-app", "cat", "/seen"), "first\nsecond");
  };

  await t.step("after a backup", async () => {
    await host.ok(["backup"]);
    await isPrepared();
  });

  await t.step("after a kill between two of them", async () => {
    const second = await podman("inspect", "--format={{.Id}}", "ini-y");
    await using checkpoints = await Checkpoints.start(host);
    const backup = host.spawn(["backup"], { env: checkpoints.env });
    await checkpoints.once("before", new RegExp(`POST .*${second}/start`), () => backup.kill("SIGKILL"));
    await waitFor(async () => (await host.running()).join() === everyone.join(), "the watcher");
    await host.ok(["resume"]);
    await isPrepared();
  });

  await t.step("after a restore, but for one that the point lacks", async () => {
    await podman("pod", "stop", "ini");
    await podman(
      "create",
      "--pod=ini",
      "--name=ini-new",
      "--init-ctr=always",
      "busybox",
      "sh",
      "-c",
      "echo new >> /dev/shm/conf",
    );
    await host.ok(["restore", "--unit=ini", "--yes"]);
    await isPrepared();
  });

  await t.step("one that has to be made waits for the pod to be stopped, and keeps its turn", async () => {
    await host.sh("podman rm ini-new ini-z");
    const { code, stderr } = await host.run(["restore", "--unit=ini", "--yes"]);
    assert.equal(code, 1);
    assert.match(stderr, /The init container ini-z has to be made[^]*podman pod stop ini/);
    await podman("pod", "stop", "ini");
    await host.ok(["restore", "--unit=ini", "--yes"]);
    await isPrepared();
    await host.sh("podman pod stop ini; podman pod start ini; podman stop ini-off");
    await isPrepared();
  });

  await t.step("in a pod that is made again, also when Podman starts it", async () => {
    await host.sh("podman pod rm -f -t0 ini; podman volume rm ini");
    await host.ok(["restore", "--unit=ini", "--yes"]);
    await isPrepared();
    await host.sh("podman pod stop ini; podman pod start ini; podman stop ini-off");
    await isPrepared();
  });

  await t.step("one that fails is an error, and leaves nothing down", async () => {
    await host.writeFile(`${host.volumePath("ini")}/broken`, "");
    const { code, stderr } = await host.run(["backup"]);
    assert.equal(code, 1);
    assert.match(stderr, /the init container ini-z exited with code 1/);
    assert.deepEqual(await host.running(), everyone);
  });
});

Deno.test("a rollback on Podman of what was deployed anew", async (t) => {
  await using rig = await PodmanHost.start();
  const { host, podman } = rig;
  const shared = (volume: string, value: number) =>
    `podman pod create --replace --name=pv -v ${volume}:/shared -v /srv/pv:/host
    podman run -d --pod=pv --name=pv-a -e V=${value} busybox`;
  const site = (name: string) =>
    `podman pod create --replace --name=wp -p 8088:80
    podman run -d --pod=wp --name=${name} -v wp:/d busybox`;
  const database = (value: number) =>
    `podman run -d --replace --network=none --name=rdb -v rdb:/d -e V=${value} busybox`;
  const valueIn = (name: string) => podman("exec", name, "sh", "-c", "echo $V");
  const named = async (start: string) => (await host.running()).filter((name) => name.startsWith(start));
  await host.sh(["mkdir /srv/pv", shared("pv", 1), site("wp-web"), database(1)].join("\n"));
  await host.writeFile(`${host.volumePath("pv")}/note`, "saved");
  await host.init({ backup: { start_timeout: 2 } });
  await host.ok(["backup"]);

  await t.step("another unit's container that requires a replaced one is an obstacle", async () => {
    await host.sh(`${database(2)}; podman run -d --rm --network=none --name=rapp --requires=rdb busybox`);
    const fleeting = await host.run(["restore", "--unit=rdb", "--yes", "--stop-others"]);
    assert.equal(fleeting.code, 1);
    assert.match(fleeting.stderr, /rapp requires rdb, which is replaced/);
    await host.sh("podman rm -f -t0 rapp; podman run -d --network=none --name=rapp --requires=rdb busybox");
    const lasting = await host.run(["restore", "--unit=rdb", "--yes"]);
    assert.equal(lasting.code, 1);
    assert.match(lasting.stderr, /rapp, of unit rapp, requires a container that is replaced/);
    assert.equal(await valueIn("rdb"), "2");
  });

  await t.step("with --stop-others it is made anew, also by an undo", async () => {
    for (const [value, ...more] of [["1"], ["2", "--undo"]]) {
      await host.ok(["restore", ...more, "--unit=rdb", "--yes", "--stop-others"]);
      assert.equal(await valueIn("rdb"), value);
      assert.deepEqual(await named("r"), ["rapp", "rdb"]);
      assert.equal(
        await podman("inspect", "--format={{index .Dependencies 0}}", "rapp"),
        await podman("inspect", "--format={{.Id}}", "rdb"),
      );
    }
  });

  await t.step("a pod's port is not taken by its own renamed container", async () => {
    await host.sh(site("wp-web2"));
    await host.ok(["restore", "--unit=wp", "--yes"]);
    assert.deepEqual(await named("wp-"), ["wp-web"]);
  });

  await t.step("a container is replaced in a pod that gives it its mounts", async () => {
    await host.sh(shared("pv", 2));
    await host.ok(["restore", "--unit=pv", "--yes"]);
    assert.equal(await valueIn("pv-a"), "1");
    assert.equal(await podman("exec", "pv-a", "cat", "/shared/note"), "saved");
  });

  await t.step("a pod with another volume there is an obstacle, whose next step works", async () => {
    await host.sh(shared("other", 3));
    const { code, stdout } = await host.run(["restore", "--unit=pv", "--dry-run"]);
    assert.equal(code, 1);
    assert.match(stdout, /pv-a needs the volume pv at \/shared, where the pod pv now puts the volume other/);
    assert.match(stdout, /podman pod rm -f pv/);
    await podman("pod", "rm", "-f", "pv");
    await host.ok(["restore", "--unit=pv", "--yes"]);
    assert.equal(await valueIn("pv-a"), "1");
    assert.equal(await podman("exec", "pv-a", "cat", "/shared/note"), "saved");
    await podman("volume", "exists", "other");
  });
});
