import assert from "node:assert/strict";
import { assertNothingLeft, containerStates, inspectAll, watcherDone } from "../rig/aftermath.ts";
import { Checkpoints } from "../rig/checkpoints.ts";
import { describeTree, Host, needTools, STATE_DIRECTORY } from "../rig/mod.ts";

await needTools("kopia");

const RESTORE = ["restore", "--unit", "app", "--yes"];

Deno.test("a restore destroys nothing until its replacement is whole", async (t) => {
  await using host = await Host.start();
  await using checkpoints = await Checkpoints.start(host);
  await host.init({ backup: { images: "none" } });
  await host.sh(`mkdir /srv/disk; mount -t tmpfs -o size=40m tmpfs /srv/disk; mkdir /srv/disk/data
    head -c 4M /dev/urandom >/srv/disk/data/file
    docker create --name base busybox; docker commit base own:1; docker rm base; docker save -o /root/own.tar own:1`);
  const runApp = "docker run -d --name app --restart always -p 8080:80 -v /srv/disk/data:/data own:1";
  await host.sh(`${runApp}
    docker run -d --name reader --restart unless-stopped --network none -v /srv/disk/data:/data:ro busybox`);
  const describe = () => describeTree(host, "/srv/disk/data");
  const [saved, states] = [await describe(), await containerStates(host)];
  await host.ok(["backup", "--unit", "app"]);
  await host.writeFile("/srv/disk/data/newer", "the only copy");
  const newer = await describe();

  await t.step("a missing image, a taken port, a taken name and no room are all named, before any change", async () => {
    await host.sh(`docker rm -f app; docker rmi own:1; mount -o remount,size=6m /srv/disk
      docker run -d --name app --label com.docker.compose.project=other -p 8080:80 busybox`);
    const before = await inspectAll(host);
    const { code, stderr } = await host.run(RESTORE);
    assert.equal(code, 1);
    for (const cause of [/name app is taken by a container of other/, /has room for/, /--in-place/]) {
      assert.match(stderr, cause);
    }
    assert.deepEqual(await inspectAll(host), before);
    await host.sh("docker rename app squatter; mount -o remount,size=40m /srv/disk");
    assert.match((await host.run(RESTORE)).stderr, /Port 8080\/tcp of app is taken by container squatter/);
    await host.docker("rm", "--force", "squatter");
    const noImage = await host.run(RESTORE);
    assert.equal(noImage.code, 1);
    assert.match(noImage.stderr, /image own:1/);
    assert.deepEqual(await describe(), newer);
    await assertNothingLeft(host);
    await host.sh(`docker load -i /root/own.tar; ${runApp}`);
  });

  await t.step("after a repeated restore, --undo brings back what the first replaced", async () => {
    await host.ok(RESTORE);
    await host.ok(RESTORE);
    assert.deepEqual(await describe(), saved);
    assert.match((await host.ok(["restore", "--undo", "--yes"])).stdout, /restored again at .* A further undo/);
    assert.deepEqual(await describe(), newer);
    assert.deepEqual(await containerStates(host), states);
  });

  await t.step("replaced data is deleted after keep_days, and not before", async () => {
    const records = async () => (await host.sh(`ls ${STATE_DIRECTORY}/replaced`)).split("\n").filter(Boolean);
    const age = async (name: string, days: number) => {
      const path = `${STATE_DIRECTORY}/replaced/${name}`;
      const time = new Date(Date.now() - days * 86_400_000).toISOString();
      await host.writeFile(path, JSON.stringify({ ...JSON.parse(await host.readFile(path)), time }));
    };
    const [old, young] = await records();
    await age(old, 7.1);
    await age(young, 6.9);
    await host.ok(["backup", "--unit", "reader"]);
    assert.deepEqual(await records(), [young]);
    await assertNothingLeft(host);
  });

  await t.step("killed in --in-place, nothing starts on the gap or saves it, and a second run mends all", async () => {
    await host.sh("mount -o remount,size=$(($(df -k --output=used /srv/disk | tail -1) + 2048))k /srv/disk");
    const run = host.spawn([...RESTORE, "--in-place"], { env: checkpoints.envWithKopia });
    await checkpoints.once("after", /\/stop/, () => {});
    await checkpoints.once("before", /snapshot restore/, () => run.kill());
    await watcherDone(host);
    assert.deepEqual(await containerStates(host), { app: "exited, restart no", reader: "exited, restart no" });
    const backup = await host.run(["backup", "--unit", "app"], { env: checkpoints.env });
    assert.match(backup.stderr, /restore --in-place left it without its data/);
    await host.ok([...RESTORE, "--in-place"], { env: checkpoints.env });
    assert.deepEqual(await describe(), saved);
    assert.deepEqual(await containerStates(host), states);
    await assertNothingLeft(host);
  });
});
