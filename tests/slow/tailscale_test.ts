import assert from "node:assert/strict";
import { Host, needTools, startSftp, Terminal } from "../rig/mod.ts";
import { assertRoundTrip, startApp } from "../rig/round-trip.ts";
import { installTailscale, startPeer } from "../rig/tailnet.ts";
import { addLoginUser, pick, reply } from "../rig/wizard.ts";

await needTools("tailscale", "sshd");

Deno.test("the wizard sets up a machine on a real tailnet", async (t) => {
  await using host = await Host.start();
  await startApp(host);
  await addLoginUser(host, "keeper", "dummy-login");
  const sshd = await startSftp(host, { port: 22 });
  let terminal = await Terminal.open(host, "kopi-docka setup");
  const chooseTailscale = () => pick(terminal, "Where should the backups go?", "Tailscale");

  await t.step("not installed, logged out and alone each get their remedy", async () => {
    await chooseTailscale();
    await terminal.waitFor(/Tailscale is not installed\n.*tailscale.com\/download/);
    const node = await installTailscale(host);
    await chooseTailscale();
    await terminal.waitFor(/Tailscale is logged out\n.*tailscale up/);
    await node.up();
    await chooseTailscale();
    await terminal.waitFor("no other machine");
  });

  const dead = await startPeer(host, "attic");
  const nas = await startPeer(host, "nas");
  await dead.process.kill();
  await host.sh(`tailscale ping --until-direct=false ${nas.ip}`);

  await t.step("peers are listed fastest first, and an offline one gets its remedy", async () => {
    await chooseTailscale();
    const screen = await pick(terminal, "Which machine?", "attic");
    assert.match(screen, /online +nas +100\.64\.\S+ +- +\d+ ms\n.*offline +attic +100\.64\.\S+ +- +-/);
    await terminal.waitFor("attic is offline");
  });

  await t.step("the host key is shown and pinned, and the key installed with one password", async () => {
    await chooseTailscale();
    await pick(terminal, "Which machine?", "nas");
    await reply(terminal, "SSH port");
    await reply(terminal, "User", "keeper");
    await reply(terminal, "Directory there");
    const fingerprint = await host.sh(`ssh-keygen -lf ${sshd.directory}/host_key | cut -d' ' -f2`);
    assert.ok((await pick(terminal, "Trust and pin them?", "Yes")).includes(fingerprint));
    await terminal.waitFor("'s password:");
    await terminal.type("dummy-login\n");
    await pick(terminal, "A password", "Generate");
    await pick(terminal, "Back up now?", "No");
    await pick(terminal, "Write a recovery bundle", "No");
    assert.equal(await terminal.exitCode(), 0);
    assert.equal((await host.json(["show-config"])).config.credentials.peer_hostname, "nas");
  });

  await t.step("backup and restore cross the tailnet", async () => {
    await assertRoundTrip(host);
    assert.ok(await host.exists("/home/keeper/kopia-repository/kopia.repository.f"));
    const { Peer } = JSON.parse(await host.sh("tailscale status --json"));
    assert.ok(Object.values(Peer).find(({ HostName }) => HostName === "nas").TxBytes > 300_000);
  });

  await t.step("free disk shows where root may log in, and a changed host key stops the wizard", async () => {
    await sshd.stop();
    await host.sh(`cd ${sshd.directory}; rm host_key; ssh-keygen -q -t ed25519 -N '' -f host_key
      cat ~/.ssh/kopi-docka_ed25519.pub >>authorized_keys`);
    await startSftp(host, { port: 22 });
    terminal = await Terminal.open(host, "kopi-docka setup --force");
    await chooseTailscale();
    assert.match(await pick(terminal, "Which machine?", "nas"), /nas +\S+ +[\d.]+ [MGT]B/);
    for (const question of ["SSH port", "User", "Directory there"]) await reply(terminal, question);
    await terminal.waitFor(`The host key of ${nas.ip} has changed`);
    await terminal.press("C-c");
    assert.equal(await terminal.exitCode(), 130);
  });
});
