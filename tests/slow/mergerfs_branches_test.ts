import assert from "node:assert/strict";
import { Host } from "../rig/mod.ts";
import { Pool } from "../rig/pool.ts";

Deno.test("a pool and its branches are one place", async (t) => {
  await using host = await Host.start();
  const pool = await Pool.start(host, "pool", "category.create=mfs", 100);
  const [one, two] = pool.branches;
  const repository = `${one}/share/backups/repo`;
  await host.sh(`mkdir -p ${one}/share/backups ${one}/share/db ${two}/share/db ${one}/photos ${two}/photos
    echo saved >${one}/share/db/rows; echo saved >${two}/share/top; echo a >${one}/photos/a; echo b >${two}/photos/b`);
  await host.init({ backup: { images: "none" }, kopia: { kopia_params: `filesystem --path ${repository}` } });
  const run = (name, mount) => host.docker("run", "-d", `--name=${name}`, "--network=none", `-v=${mount}`, "busybox");
  await run("files", `${pool.path}/share:/data`);
  await run("sqlite", `${one}/share/db:/db`);
  await run("photos", `${pool.path}/photos:/data`);
  const startOf = (name) => host.docker("inspect", "-f", "{{.State.StartedAt}}", name);

  await t.step("a writer on a branch is stopped for a source in the pool", async () => {
    const before = await startOf("sqlite");
    await host.ok(["backup", "--unit", "files"]);
    assert.notEqual(await startOf("sqlite"), before);
  });

  await t.step("a restore leaves the repository, and what a container mounts from a branch", async () => {
    await host.sh(`echo later >${one}/share/db/rows; echo later >${pool.path}/share/top; sleep 1.1`);
    const { stdout, stderr } = await host.ok(["restore", "--unit", "files", "--yes"]);
    assert.match(stdout + stderr, /share\/db stays as it is: sqlite mounts/);
    assert.equal(await host.docker("exec", "files", "cat", "/data/top"), "saved");
    assert.equal(await host.docker("exec", "sqlite", "cat", "/db/rows"), "later");
    assert.equal(await host.readFile(`${one}/share/db/rows`), "later\n");
    await host.ok(["verify"]);
  });

  await t.step("a branch whose disk is not mounted", async () => {
    const backUp = async () => (await host.json(["backup", "--unit", "photos"])).units[0];
    const refusal = async (...args) => {
      const { code, stderr } = await host.run(["restore", "--unit", "photos", "--yes", ...args]);
      assert.equal(code, 1, stderr);
      return stderr;
    };
    const good = await backUp();
    await host.sh(`mkdir /mnt/away; mount --bind ${two} /mnt/away; umount -l ${two}; sleep 1.1`);
    assert.match(JSON.stringify((await backUp()).warnings), /The disk at \/mnt\/pool-disk2 is not mounted/);
    assert.match(await refusal("--at", good.backup_id), /a branch on the disk at \/mnt\/pool-disk2, which is not/);
    assert.equal(await host.sh(`ls -A ${two}`), "");

    await host.sh(`mount --bind /mnt/away ${two}; sleep 1.1`);
    assert.match(await refusal(), /was saved while the disk at \/mnt\/pool-disk2 was not mounted/);
    assert.deepEqual((await backUp()).warnings, []);
    assert.equal(await host.sh(`ls ${pool.path}/photos`), "a\nb");
  });
});
