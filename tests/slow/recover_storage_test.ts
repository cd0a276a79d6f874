import assert from "node:assert/strict";
import { CONFIG_FILE, Host, needTools, startWebDav, STATE_DIRECTORY, type StorageServer } from "../rig/mod.ts";

await needTools("rclone");

Deno.test("recover names the ways to a repository that is not where it was, and takes them", async () => {
  await using host = await Host.start({ engine: "none", repository: "/mnt/old/repository" });
  await host.init({ replicas: [{ name: "second", kopia_params: "filesystem --path /mnt/second" }] });
  await host.writeFile("/root/password", "a password of my own\r\n");
  const { file, password } = await host.json(["disaster-recovery", "--password-file", "/root/password"]);
  assert.equal(password, null);
  await host.sh(`rm -r ${CONFIG_FILE} ${STATE_DIRECTORY}; mv /mnt/old /mnt/new`);
  const recover = ["recover", file, "--password-file", "/root/password"];

  const lost = await host.run(recover);
  assert.equal(lost.code, 1);
  assert.match(lost.stderr, /--map \/mnt\/old\/repository=.*--replica with one of: second/s);
  assert.equal(await host.exists("/mnt/old"), false);
  assert.match((await host.json([...recover, "--replica", "second"])).repository, /\/mnt\/second/);
  assert.match((await host.json([...recover, "--map", "/mnt/old=/mnt/new"])).repository, /\/mnt\/new\/repository/);
  assert.match((await host.json(recover)).repository, /\/mnt\/new\/repository/);

  await host.sh(
    `rm -r ${CONFIG_FILE} ${STATE_DIRECTORY}; mv /mnt/new /mnt/disk; mkdir /mnt/old; mv /mnt/disk /mnt/old`,
  );
  for (const run of ["first", "second"]) {
    const { repository } = await host.json([...recover, "--map", "/mnt/old=/mnt/old/disk"]);
    assert.equal(repository, "/mnt/old/disk/repository", `the ${run} run`);
  }
});

Deno.test("recover gets past a bundle whose storage password is out of date", async (t) => {
  await using host = await Host.start({ engine: "none" });
  await host.writeFile("/root/password", "a password of my own");
  const recoverFromBundleFor = async ({ params, env }: StorageServer) => {
    await host.writeConfig({ kopia: { kopia_params: params } });
    await host.ok(["init"], { env });
    const { file } = await host.json(["disaster-recovery", "--password-file=/root/password"]);
    return ["recover", file, "--password-file=/root/password"];
  };
  const before = await startWebDav(host, { password: "dummy-revoked" });
  const older = await recoverFromBundleFor(before);
  await before.stop();
  const dav = await startWebDav(host);
  const newer = await recoverFromBundleFor(dav);
  const startOver = async () => {
    await host.sh(`rm -r ${CONFIG_FILE} ${STATE_DIRECTORY}`);
    assert.match((await host.run(older)).stderr, /refuses the credentials.*newer bundle.*in the environment/s);
  };

  await t.step("with a newer bundle that differs in nothing else", async () => {
    await startOver();
    await host.ok(newer);
  });

  await t.step("with the new password in the environment, which it keeps", async () => {
    await startOver();
    await host.ok(older, { env: dav.env });
    await host.ok(older);
  });
});

Deno.test("recover and restore --all name a unit that was not in the last backups before they restore", async () => {
  await using host = await Host.start();
  await host.init({ backup: { images: "none" } });
  await host.docker("run", "--detach", "--name=retired", "--network=none", "busybox");
  await host.ok(["backup"]);
  await host.docker("rm", "--force", "retired");
  const [{ id, tags }] = JSON.parse(await host.kopia("snapshot", "list", "--all", "--json"));
  const backdated = { ...tags, "tag:timestamp": new Date(Date.now() - 40 * 86_400_000).toISOString() };
  await host.kopia("snapshot", "restore", id, "/root/recipe");
  await host.kopia(
    ...[
      "snapshot",
      "create",
      "/root/recipe",
      "--override-source=kopi-docka@test-host:/kopi-docka/units/retired/recipe",
    ],
    ...Object.entries(backdated).map(([key, value]) => `--tags=${key.slice("tag:".length)}:${value}`),
  );
  await host.kopia("snapshot", "delete", "--delete", id);
  await host.docker("run", "--detach", "--name=app", "--network=none", "busybox");
  await host.ok(["backup"]);
  await host.docker("rm", "--force", "app");
  await host.writeFile("/root/password", "a password of my own");
  const { file } = await host.json(["disaster-recovery", "--password-file=/root/password"]);

  const warning = /not in the last backups, and come back too: retired \(40 days older\)\n/;
  assert.match((await host.ok(["restore", "--all", "--dry-run"])).stderr, warning);
  assert.doesNotMatch((await host.ok(["restore", "--unit=app", "--unit=retired", "--dry-run"])).stderr, warning);
  const { stdout, stderr } = await host.ok([
    "recover",
    file,
    "--password-file=/root/password",
    "--restore-all",
    "--yes",
  ]);
  assert.match(stderr, warning);
  assert.match(stdout, /Worth a look:\n {2}retired: Its point is 40 days older/);
  assert.deepEqual(await host.running(), ["app", "retired"]);
});
