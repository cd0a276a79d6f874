import assert from "node:assert/strict";
import { Host, STATE_DIRECTORY } from "../rig/mod.ts";

const retention = { latest: 1, daily: 0, weekly: 0, monthly: 0, annual: 0 };

Deno.test("retention, pins and maintenance on a small disk", async (t) => {
  await using host = await Host.start({ repository: "/backup/repository" });
  await host.mountNew("ext4", "/backup", 64);
  await host.init({ retention });
  await host.docker("run", "--detach", "--name=app", "--network=none", "--volume=data:/data", "busybox");
  const backUp = async () => (await host.json(["backup"])).units[0].backup_id;
  const snapshots = async (): Promise<{ pins?: string[]; tags: Record<string, string> }[]> =>
    JSON.parse(await host.kopia("snapshot", "list", "--all", "--json"))
      .filter(({ tags }: { tags: Record<string, string> }) => tags["tag:type"] !== "image");
  const stored = async () => (await snapshots()).map(({ tags }) => tags["tag:backup_id"]).sort();
  const ids: string[] = [];

  await t.step("a first backup makes no maintenance call, and pin covers every part", async () => {
    const { stdout, stderr } = await host.ok(["--log-level=DEBUG", "backup", "--json"]);
    assert.match(stderr, /kopia snapshot create/);
    assert.doesNotMatch(stderr, /kopia maintenance/);
    ids.push(JSON.parse(stdout).units[0].backup_id);
    await host.ok(["pin", "--unit=app"]);
    assert.deepEqual((await snapshots()).map(({ pins }) => pins), [["kopi-docka"], ["kopi-docka"]]);
  });

  await t.step("a backup prunes whole points, and runs due maintenance after taking it over", async () => {
    ids.push(await backUp());
    await host.kopia("maintenance", "set", "--owner=root@test-host");
    await host.sh(`for f in ${STATE_DIRECTORY}/repositories/*/maintenance.json; do echo '{"next_check":0}' >$f; done`);
    const { stdout, stderr } = await host.ok(["backup", "--json"]);
    ids.push(JSON.parse(stdout).units[0].backup_id);
    assert.match(stderr, /Took over the maintenance .* from root@test-host/);
    assert.deepEqual(await stored(), [ids[0], ids[0], ids[2], ids[2]]);
    const status = await host.json(["repo-status"]);
    assert.deepEqual([status.restore_points, status.index_epoch, status.units[0].unit], [2, 0, "app"]);
    assert.equal(status.maintenance.owner, "kopi-docka@test-host");
    assert.ok(status.maintenance.last_full_run && status.stored_bytes > 0 && status.index_blobs > 0);
  });

  await t.step("a dry run says why each point stays, and deletes nothing", async () => {
    await host.ok(["unpin", "--unit=app"]);
    const { restore_points } = await host.json(["prune", "--dry-run"]);
    assert.deepEqual(restore_points.map(({ reasons }: { reasons: string[] }) => reasons), [
      [],
      ["newest good point", "latest 1"],
    ]);
    assert.equal((await stored()).length, 4);
  });

  await t.step("on a full disk, prune releases the reserve and succeeds", async () => {
    await host.sh("cat /dev/zero >/backup/filler || true; sync; cat /dev/zero >/backup/more || true");
    assert.match((await host.ok(["prune"])).stderr, /reserve was released/);
    assert.deepEqual(await stored(), [ids[2], ids[2]]);
    await host.sh("rm /backup/filler /backup/more");
  });

  await t.step("a busy owner keeps maintenance, unless it is taken over on purpose", async () => {
    await host.kopia("maintenance", "set", "--owner=kopi-docka@elsewhere");
    const refused = await host.run(["repo-maintenance"]);
    assert.equal(refused.code, 1);
    assert.match(refused.stderr, /belongs to kopi-docka@elsewhere/);
    assert.equal((await host.json(["repo-maintenance", "--take-over"])).took_over_from, "kopi-docka@elsewhere");
  });

  await t.step("two machines with one hostname are noticed, and prune nothing of each other", async () => {
    const env = { KOPI_DOCKA_STATE_DIR: "/var/lib/twin" };
    const twin = (await host.json(["backup"], { env })).units[0].backup_id;
    assert.deepEqual(await stored(), [ids[2], ids[2], twin, twin]);
    const [{ backup_id, warnings }] = (await host.json(["backup"])).units;
    assert.match(warnings.join(), /Another live machine/);
    assert.deepEqual(await stored(), [twin, twin, backup_id, backup_id]);
    ids.push(twin);
  });

  await t.step("a removed unit's points go only by name", async () => {
    assert.equal((await host.run(["prune", "--unit=app", "--all", "--yes"])).code, 1);
    await host.docker("rm", "--force", "app");
    await host.ok(["prune"]);
    assert.equal((await stored()).length, 4);
    await host.ok(["prune", "--unit=app", "--all", "--yes"]);
    assert.deepEqual(await stored(), [ids[3], ids[3]]);
  });
});
