import assert from "node:assert/strict";
import { startAzurite } from "../rig/cloud-emulators.ts";
import { Host, needTools, startKopiaServer, startLockableS3, startSftp, startWebDav, Terminal } from "../rig/mod.ts";
import { pick, reply } from "../rig/wizard.ts";

await needTools("azurite", "moto", "sshd", "rclone", "kopia");

Deno.test("the wizard's questions give a config that works with an empty environment", async (t) => {
  await using host = await Host.start({ engine: "none" });
  const wizard = async (storage: string, answer: (terminal: Terminal) => Promise<unknown>, variables = "") => {
    await host.sh("rm -f /etc/kopi-docka.json /etc/.kopi-docka.password");
    const terminal = await Terminal.open(host, `${variables} kopi-docka new-config --no-edit`);
    await pick(terminal, "Where should the backups go?", storage);
    await answer(terminal);
    assert.equal(await terminal.exitCode(), 0);
    return (await host.ok(["init"])).stdout;
  };
  const generate = (terminal: Terminal) => pick(terminal, "A password", "Generate");

  await t.step("Azure", async () => {
    const { env } = await startAzurite(host);
    const said = await wizard("Azure", async (terminal) => {
      await reply(terminal, "Storage account", "Not Valid");
      await terminal.waitFor("3 to 24 lower-case");
      await reply(terminal, "Storage account", "acct");
      await reply(terminal, "Container", "backups");
      await reply(terminal, "Prefix");
      await reply(terminal, "Account key", env.AZURE_STORAGE_KEY);
      await generate(terminal);
    }, "AZURE_STORAGE_DOMAIN=blob.test:10001");
    assert.match(said, /Created the repository in azure:\/\/backups\/kopia\//);
  });

  await t.step("S3 with object lock, its key taken from the environment", async () => {
    await startLockableS3(host);
    await wizard("S3", async (terminal) => {
      await reply(terminal, "Endpoint", "http://127.0.0.1:9001");
      await reply(terminal, "Region");
      await reply(terminal, "Bucket", "backups");
      for (const question of ["Prefix", "Access key ID", "Secret access key"]) await reply(terminal, question);
      await pick(terminal, "Lock backups", "Yes");
      await pick(terminal, "Who may lift", "Accounts");
      await reply(terminal, "For how many days?", "3");
      await generate(terminal);
    }, "AWS_ACCESS_KEY_ID=dummy AWS_SECRET_ACCESS_KEY=dummy-secret");
    assert.match((await host.ok(["kopia", "--", "repository", "status"])).stdout, /GOVERNANCE[^]*72h/);
  });

  await t.step("SFTP, to a server that knows the key already", async () => {
    await startSftp(host);
    await host.sh("mkdir -p .ssh; cp keys/client .ssh/kopi-docka_ed25519");
    const said = await wizard("SFTP", async (terminal) => {
      await reply(terminal, "Server", "127.0.0.1");
      await reply(terminal, "SSH port", "2222");
      await reply(terminal, "User");
      await reply(terminal, "Directory there", "/srv/my backups");
      await pick(terminal, "Trust and pin", "Yes");
      await generate(terminal);
    });
    assert.match(said, /Created the repository in sftp:\/\/root@127.0.0.1:2222\/srv\/my backups/);
  });

  await t.step("WebDAV", async () => {
    const { env } = await startWebDav(host);
    const said = await wizard("WebDAV", async (terminal) => {
      await reply(terminal, "URL", "http://127.0.0.1:8081/");
      await reply(terminal, "User", env.KOPIA_WEBDAV_USERNAME);
      await reply(terminal, "WebDAV password", env.KOPIA_WEBDAV_PASSWORD);
      await generate(terminal);
    });
    assert.match(said, /^Created/);
  });

  await t.step("rclone, which refuses a directory with other files", async () => {
    await host.writeFile("/root/.config/rclone/rclone.conf", "[disk]\ntype = local\n", 0o600);
    await host.writeFile("/srv/photos/one.jpg", "mine");
    await host.sh("ln -s $(command -v rclone) /usr/local/bin");
    const said = await wizard("rclone", async (terminal) => {
      await reply(terminal, "rclone's config");
      await reply(terminal, "Remote and path", "disk:/srv/photos");
      await terminal.waitFor("holds other files (one.jpg)");
      await pick(terminal, "Where should the backups go?", "rclone");
      await reply(terminal, "rclone's config");
      await reply(terminal, "Remote and path", "disk:/srv/rclone");
      await generate(terminal);
    });
    assert.match(said, /^Created/);
  });

  await t.step("a Kopia server, which asks again after a wrong password", async () => {
    const { params } = await startKopiaServer(host, "alice@other-name", "dummy-server-login");
    const said = await wizard("Kopia", async (terminal) => {
      await reply(terminal, "Server URL", "https://127.0.0.1:51515");
      await reply(terminal, "SHA-256", params.split(" ").at(-1));
      await reply(terminal, "User on the server", "alice@other-name");
      await reply(terminal, "There is a repository", "mistyped");
      await terminal.waitFor("does not open it");
      await reply(terminal, "There is a repository", "dummy-server-login");
    });
    assert.match(said, /^Connected/);
    assert.match((await host.run(["change-password", "--generate"])).stderr, /is set there, not here/);
  });
});
