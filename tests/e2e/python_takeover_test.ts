import assert from "node:assert/strict";
import { CONFIG_FILE, Host, needTools } from "../rig/mod.ts";
import { python, setUpPythonHost } from "../rig/python-tool.ts";

const PROFILE = "/root/.config/kopia/repository-kopi-docka.config";

Deno.test("a host of the Python tool 7.9.0 is taken over in place, and can go back", async (test) => {
  await needTools("python-7.9.0");
  await using host = await Host.start({ hostname: "Shop.example.com" });
  const retention = { latest: 1, hourly: 0, daily: 0, weekly: 0, monthly: 0, annual: 0 };
  const backup = { base_path: "/backup/kopi-docka", hooks: { post_backup: "/root/hook" } };
  await host.writeFile("/root/hook", `#!/bin/sh\necho "$KOPI_DOCKA_UNIT_NAME" >>/root/hook.log\n`, 0o700);
  await setUpPythonHost(host, "7.9.0", { retention, backup });
  await python(host, "7.9.0", ["backup"]);
  await python(host, "7.9.0", ["advanced", "service", "write-units"]);
  const untouched = () => Promise.all([PROFILE, CONFIG_FILE].map((path) => host.readFile(path)));
  const before = await untouched();
  const listPoints = async () => (await host.json(["advanced", "snapshot", "list", "--snapshots"])).restore_points;
  const theirSnapshots = async () =>
    JSON.parse(await host.kopia("snapshot", "list", "--all", "--json"))
      .filter(({ source }) => source.userName === "root").map(({ id }) => id).sort();
  const theirs = await theirSnapshots();
  const repositoryBytes = async () => parseInt(await host.sh(`du -sb ${host.repository}`));
  const night = `${host.volumePath("shop_data")}/night`;

  await test.step("its unit's command makes our first backup, which stores its 3 MB no second time", async () => {
    const [, command] = /^ExecStart=(.*)/m.exec(await host.readFile("/etc/systemd/system/kopi-docka-backup.service"));
    const bytes = await repositoryBytes();
    const { stderr } = await host.start(command.split(" ")).succeeded();
    assert.match(stderr, /backup.hooks.post_backup did nothing in the Python tool/);
    assert.equal(await host.readFile("/root/hook.log"), "lone\nshop\n");
    // Only the image is new to the repository, and takes 1.1 MB.
    assert.ok(await repositoryBytes() - bytes < 2e6);
    assert.deepEqual(await untouched(), before);
  });

  await test.step("doctor names the unit that must be rewritten, and history goes on", async () => {
    const { code, stdout } = await host.run(["doctor"]);
    assert.equal(code, 1);
    assert.match(stdout, /SystemCallFilter/);
    const history = await host.json(["history", "--unit", "shop"]);
    const points = (await listPoints()).filter(({ unit }) => unit === "shop");
    assert.equal(points.length, 2);
    assert.deepEqual(history.map(({ backup_id }) => backup_id).reverse(), points.map(({ backup_id }) => backup_id));
  });

  await test.step("keeping one point expires ours, and none of its", async () => {
    await host.writeFile("/etc/systemd/system/docker.service.d/limits.conf", "[Service]\nLimitNOFILE=9\n");
    await host.writeFile(night, "third");
    const { stderr } = await host.ok(["backup", "--unit", "shop", "--scope", "full"]);
    assert.doesNotMatch(stderr, /did nothing/);
    await host.ok(["advanced", "snapshot", "maintenance", "--full"]);
    assert.deepEqual(await theirSnapshots(), theirs);
    const points = (await listPoints()).filter(({ unit }) => unit === "shop");
    assert.deepEqual(points.map(({ host, format }) => [host, format]), [["shop", 0], ["shop", 1]]);
    assert.match((await host.ok(["show-docker-config", points[1].backup_id])).stdout, /limits.conf\n.*\nLimitNOFILE=9/);
  });

  await test.step("restore --yes restores the unit of the newest point, and no other", async () => {
    await host.sh(`echo later | tee ${night} ${host.volumePath("notes")}/night`);
    await host.ok(["restore", "--yes", "--no-recreate-networks"]);
    assert.equal(await host.sh(`cat ${night} ${host.volumePath("notes")}/night`), "thirdlater");
  });

  await test.step("a rollback to its points keeps the containers, and asks for no secret", async () => {
    const ids = () => host.docker("ps", "--quiet");
    const running = await ids();
    const newest = (await listPoints()).findLast(({ format }) => format === 0);
    await host.ok(["restore", "--all", "--at", newest.backup_id, "--yes"]);
    assert.equal(await host.sh(`cat ${night} ${host.volumePath("notes")}/night`), "first\nfirst");
    assert.equal(await ids(), running);
  });

  await test.step("disaster-recovery export writes a ZIP that recover opens", async () => {
    const zip = `${host.shared}/export.zip`;
    const { stdout } = await host.ok(["disaster-recovery", "export", zip, "--yes"]);
    await host.sh(`kopi-docka disaster-recovery export --stream --passphrase 'said aloud' >${zip}.streamed`);
    await using other = await Host.start({ hostname: "other", engine: "none" });
    for (const [file, passphrase] of [[zip, /^ {2}(\S+)$/m.exec(stdout)[1]], [`${zip}.streamed`, "said aloud"]]) {
      await other.writeFile("/root/passphrase", passphrase);
      const { saved_units } = await other.json(["recover", file, "--password-file", "/root/passphrase"]);
      assert.deepEqual(saved_units, ["lone", "shop"]);
    }
  });

  await test.step("the Python tool still backs up afterwards, and expires nothing of ours", async () => {
    const ours = async () => (await listPoints()).filter(({ format }) => format === 1);
    const kept = await ours();
    await python(host, "7.9.0", ["backup", "--unit", "lone", "--scope", "minimal"]);
    assert.deepEqual(await ours(), kept);
  });

  await test.step("its point of scope minimal restores the data, and the container runs on", async () => {
    await host.writeFile(`${host.volumePath("notes")}/night`, "later");
    const { units: [result] } = await host.json(["restore", "--unit", "lone", "--yes"]);
    assert.deepEqual(result.left_out.map(({ what }) => what), ["containers and Compose files"]);
    assert.equal(await host.readFile(`${host.volumePath("notes")}/night`), "first\n");
    assert.ok((await host.running()).includes("lone"));
  });

  await test.step("prune --legacy lets its points expire", async () => {
    await host.ok(["prune", "--legacy", "--unit", "shop"]);
    const left = (await listPoints()).filter(({ unit }) => unit === "shop");
    assert.deepEqual(left.map(({ format }) => format), [1]);
  });
});
