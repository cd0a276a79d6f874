import assert from "node:assert/strict";
import { inspectAll } from "../rig/aftermath.ts";
import { Checkpoints } from "../rig/checkpoints.ts";
import { FaultyMount } from "../rig/faulty-mount.ts";
import { describeTree, Host, needTools } from "../rig/mod.ts";
import { backUp, runIdle } from "../rig/units.ts";

await needTools("fuse", "filesystems");

Deno.test("an entry that cannot be read is never taken for one that has gone", async (t) => {
  await using host = await Host.start();
  const share = await FaultyMount.start(host, "/mnt/share");
  await host.sh(`cd ${share.backing}; mkdir docs; for name in top docs/contract docs/bad docs/taxes; do
    echo $name >$name; done`);
  await runIdle(host, "office", "/mnt/share:/share");
  const configure = (units = {}) =>
    host.writeConfig({ kopia: { stall_timeout: 3 }, backup: { images: "none" }, units });
  await configure();
  await host.init();
  const filesOf = async (unit: string, path: string) => {
    const out = await host.sh("mktemp -d /root/out-XXXXXX");
    await host.ok(["restore", "--unit", unit, "--to", out]);
    return (await host.sh(`cd ${out}/${unit}/host${path}; find . -type f | sort`)).split("\n");
  };

  for (
    const [error, reason] of [["ESTALE", /stale file handle/], ["ENOENT", /lists it, but it cannot be found/]] as const
  ) {
    await t.step(`${error} for a name that is listed fails the unit before any stop`, async () => {
      await share.fail({ error, path: "/docs/bad" });
      const before = (await inspectAll(host)).office.State.StartedAt;
      const { code, units: { office } } = await backUp(host);
      assert.deepEqual([code, office.backup_id], [1, null]);
      assert.match(office.errors.join(), /\/mnt\/share\/docs\/bad/);
      assert.match(office.errors.join(), reason);
      assert.equal((await inspectAll(host)).office.State.StartedAt, before);
    });
  }

  await t.step("dry-run gives it as that unit's obstacle, and still shows the others", async () => {
    await runIdle(host, "other", "other:/data");
    await share.fail({ error: "ESTALE", path: "/docs/bad" });
    const { code, stdout } = await host.run(["dry-run", "--json"]);
    const [office, other] = JSON.parse(stdout).units;
    assert.deepEqual([code, other.unit, other.obstacles], [1, "other", []]);
    assert.match(office.obstacles.join(), /docs\/bad.*stale file handle/);
    await host.docker("rm", "--force", "other");
  });

  await t.step("once it is excluded, its neighbours are saved", async () => {
    await share.fail({ error: "ESTALE", path: "/docs/bad" });
    await configure({ office: { exclude_patterns: ["docs/bad"] } });
    await host.ok(["backup"]);
    assert.deepEqual(await filesOf("office", "/mnt/share"), ["./docs/contract", "./docs/taxes", "./top"]);
  });

  for (const capture of ["auto", "stream"]) {
    await t.step(`in a live unit, a file that gives EIO fails it too (${capture})`, async () => {
      await share.fail({ error: "EIO", call: "read", path: "/docs/bad" });
      await configure({ office: { live: true, capture } });
      const { code, units: { office } } = await backUp(host);
      assert.deepEqual([code, office.backup_id], [1, null]);
      assert.match(office.errors.join(), /docs\/bad/);
    });
  }

  await t.step("a name that only Kopia was shown fails the self-check", async () => {
    await configure();
    await share.fail({ hidden: "bad" });
    const { code, units: { office } } = await backUp(host);
    assert.deepEqual([code, office.backup_id], [1, null]);
    assert.match(office.errors.join(), /docs\/bad is not what was listed/);
  });

  await t.step("a skipped mount inside a source may be stale or hang, in a backup and in a restore", async () => {
    await host.mountNew("ext4", "/srv/disk", 40);
    const roots = { cloud: "/srv/cloud", disk: "/srv/disk" };
    const mounts = [];
    for (const [name, root] of Object.entries(roots)) {
      // So many files that Kopia reads the source where it lies.
      await host.sh(
        `mkdir -p ${root}/{many,users/anna}; cd ${root}; echo x >users/anna/thesis; cd many; seq 2100 | xargs touch`,
      );
      mounts.push(await FaultyMount.start(host, `${root}/users/nas`));
      await runIdle(host, name, `${root}:/data`);
    }
    const units = Object.entries(roots).map(([name, root]) => [name, { skip_sources: [`${root}/users/nas`] }]);
    await configure(Object.fromEntries(units));
    const both = ["--unit", "cloud", "--unit", "disk"];
    for (const error of ["ESTALE", "hang"] as const) {
      for (const mount of mounts) await mount.fail({ error });
      await host.ok(["backup", ...both]);
      await host.sh("rm /srv/{cloud,disk}/users/anna/thesis");
      await host.ok(["restore", "--yes", ...both]);
      assert.equal(await host.sh("cat /srv/{cloud,disk}/users/anna/thesis"), "x\nx");
    }
  });
});

Deno.test("what the engine cannot describe fails only the units that need it", async (t) => {
  // A lost layer keeps only the older image store from describing a container.
  await using host = await Host.start({ engine: "20.10" });
  await host.init();
  await host.writeFile("/srv/good/file", "saved");
  await runIdle(host, "good", "/srv/good:/data");
  await runIdle(host, "odd", "odd:/data", "/srv/shared:/shared");
  await runIdle(host, "partner", "/srv/shared:/shared");
  const failures = async (args: string[] = [], env = {}) => {
    const { units } = await backUp(host, args, env);
    return Object.fromEntries(
      Object.values(units).filter(({ success }) => !success).map((each) => [each.unit, each.errors.join()]),
    );
  };

  await t.step("a stopped container whose layer is lost", async () => {
    await host.docker("create", "--name=old", "--volume=/srv/good:/data", "busybox");
    await host.sh(
      `rm -r "$(dirname "$(docker inspect -f '{{.GraphDriver.Data.UpperDir}}' old)" | grep '^/var/lib/docker/.')"`,
    );
    const failed = await failures(["--unit", "good", "--unit", "old"]);
    assert.deepEqual(Object.keys(failed), ["old"]);
    assert.match(failed.old, /Docker cannot describe the container old/);
    const saved = await describeTree(host, "/srv/good");
    await host.writeFile("/srv/good/file", "changed");
    await host.ok(["restore", "--unit", "good", "--yes"]);
    assert.deepEqual(await describeTree(host, "/srv/good"), saved);
    await host.docker("rm", "old");
  });

  await using checkpoints = await Checkpoints.start(host);
  const refuse = (pattern: RegExp) =>
    checkpoints.handler = ({ text }) => pattern.test(text) ? { status: 500, message: "broken" } : undefined;
  await t.step("a running one, and with it the unit whose data it writes", async () => {
    refuse(new RegExp(`${(await host.inspect("odd")).Id}/json`));
    assert.deepEqual(Object.keys(await failures([], checkpoints.env)), ["odd", "partner"]);
  });
  await t.step("a volume, also where the whole list fails", async () => {
    refuse(/^GET \S+\/volumes(\/odd)?$/);
    assert.deepEqual(await failures([], checkpoints.env), { odd: "Docker cannot describe the volume odd: broken" });
  });
  await t.step("an image, whose unit still gets its data saved", async () => {
    await host.sh("docker commit good other:latest; docker run -d --name=built --network=none -v built:/data other");
    refuse(new RegExp(`images/sha256%3A${(await host.inspect("built")).Image.slice(7)}/json`));
    const { units } = await backUp(host, ["--unit", "built", "--unit", "good"], checkpoints.env);
    assert.deepEqual(units.built.errors, ["Docker cannot describe the image other: broken"]);
    assert.deepEqual([units.good.success, units.built.backup_id], [true, units.good.backup_id]);
  });
  await t.step("a plugin's volume with a slash in its name", async () => {
    await host.sh("mkdir -p /run/docker/plugins /srv/plugged");
    await using _plugin = Deno.serve({ path: `${host.shared}/plugin.sock`, onListen() {} }, () => {
      const Volume = { Name: "pool/data@1", Mountpoint: "/srv/plugged" };
      return Response.json({ Implements: ["VolumeDriver"], Volume, Volumes: [Volume], Mountpoint: "/srv/plugged" });
    });
    await host.writeFile("/etc/docker/plugins/pool.spec", `unix://${host.shared}/plugin.sock`);
    const mount = "--mount=type=volume,volume-driver=pool,src=pool/data@1,dst=/data";
    await host.docker("run", "--detach", "--name=plugged", "--network=none", mount, "busybox");
    const failed = await failures(["--unit", "good", "--unit", "plugged"]);
    assert.deepEqual(Object.keys(failed), ["plugged"]);
    assert.match(failed.plugged, /cannot describe the volume pool\/data@1/);
    await host.docker("rm", "--force", "plugged");
  });
});
