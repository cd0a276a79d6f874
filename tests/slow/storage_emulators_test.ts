import assert from "node:assert/strict";
import { startAzurite, startGcs } from "../rig/cloud-emulators.ts";
import {
  CONFIG_FILE,
  Host,
  needTools,
  startLockableS3,
  startS3,
  startSftp,
  startWebDav,
  Terminal,
} from "../rig/mod.ts";
import { assertRefused, assertRoundTrip, startApp } from "../rig/round-trip.ts";
import { addLoginUser, pick, reply } from "../rig/wizard.ts";

await needTools("azurite", "fake-gcs-server", "moto", "gofakes3", "sshd", "rclone");

Deno.test("backup and restore through cloud emulators", async (t) => {
  await using host = await Host.start();
  await startApp(host);
  const use = (kopia_params: string) => host.writeConfig({ kopia: { kopia_params } });

  await t.step("Azure: a wrong key is refused and never replaces the one that works", async () => {
    const azure = await startAzurite(host);
    await use(azure.params);
    await host.ok(["init"], { env: azure.env });
    const wrong = { ...azure.env, AZURE_STORAGE_KEY: btoa("another-key") };
    await assertRefused(host, ["backup"], /refuses the credentials[^]*came from the environment/, wrong);
    await assertRoundTrip(host);
  });

  const gcs = await startGcs(host);
  await t.step("Google Cloud Storage, with a key file", async () => {
    await use(`${gcs.params} --prefix file/`);
    await host.ok(["init"], { env: gcs.env });
    await assertRoundTrip(host);
  });

  await t.step("Google Cloud Storage through the wizard, which keeps the key itself", async () => {
    const terminal = await Terminal.open(
      host,
      `STORAGE_EMULATOR_HOST=${gcs.env.STORAGE_EMULATOR_HOST} kopi-docka new-config -f --no-edit`,
    );
    await pick(terminal, "Where should the backups go?", "Google");
    await reply(terminal, "Bucket", "backups");
    await reply(terminal, "Prefix");
    await pick(terminal, "Use this instance's", "No");
    await reply(terminal, "Key file", "~/gcs-key.json");
    await pick(terminal, "A password", "Generate");
    assert.equal(await terminal.exitCode(), 0);
    await host.sh("rm gcs-key.json");
    await host.ok(["init"]);
    await assertRoundTrip(host);
  });

  await t.step("S3 with object lock: the repository has retention, and maintenance is set to renew it", async () => {
    const s3 = await startLockableS3(host);
    await use(`${s3.params} --retention-mode COMPLIANCE --retention-period 48h`);
    await host.ok(["init"], { env: s3.env });
    await assertRoundTrip(host);
    const kopia = async (...args: string[]) => JSON.parse((await host.ok(["kopia", "--", ...args, "--json"])).stdout);
    assert.equal((await kopia("repository", "status")).blobRetention.retentionMode, "COMPLIANCE");
    assert.equal((await kopia("maintenance", "info")).extendObjectLocks, true);
    await host.ok(["init"]);
  });

  await t.step("S3: an emptied bucket is noticed, and gets no new repository", async () => {
    const s3 = await startS3(host);
    await use(s3.params);
    await host.ok(["init"], { env: s3.env });
    await host.sh(`rm -r ${s3.directory}/backups/*`);
    await assertRefused(host, ["backup"], /no repository/);
    await assertRefused(host, ["init"], /is gone/);
    assert.equal(await host.sh(`ls -A ${s3.directory}/backups`), "");
  });

  await t.step("WebDAV: a wrong password is refused", async () => {
    const dav = await startWebDav(host);
    await use(dav.params);
    await assertRefused(host, ["init"], /refuses the credentials/, { ...dav.env, KOPIA_WEBDAV_PASSWORD: "another" });
  });

  await t.step("SFTP with a password, which setup keeps out of the config", async () => {
    await startSftp(host);
    await addLoginUser(host, "keeper", "dummy-login");
    const params = "sftp --path sftp://keeper:dummy-login@127.0.0.1:2222/~/kopia --known-hosts /root/keys/known_hosts";
    await host.ok(["setup", "--yes", "--force", "--repository", params]);
    assert.doesNotMatch(await host.readFile(CONFIG_FILE), /dummy-login/);
    await assertRoundTrip(host);
    assert.ok(await host.exists("/home/keeper/kopia/kopia.repository.f"));
  });
});
