// The kernel's own NFS server and client: an export that squashes root, and a server that stops.
import assert from "node:assert/strict";
import { Guest } from "../rig/guest.ts";
import { describeTree } from "../rig/mod.ts";
import { backUp, runIdle } from "../rig/units.ts";

const NOBODY = "65534:65534";

Deno.test("NFS", async (t) => {
  await using guest = await Guest.start({ repository: "/mnt/vault/repository" });
  await guest.sh(`umask 022; mkdir -p /export/{trusted,squashed,vault} /mnt/{trusted,squashed,vault} /srv/local
    for directory in trusted/photos squashed/open squashed/closed; do
      mkdir -p /export/$directory/sub; cd /export/$directory
      echo one >file; echo two >sub/file; ln file sub/link; ln -s file symlink; chown -hR 1000:1000 .
    done
    chmod 777 /export/squashed/open{,/sub}; echo old >/srv/local/file
    printf '/export/%s 127.0.0.1(rw,no_subtree_check,%s)\\n' trusted fsid=1,no_root_squash squashed fsid=2,root_squash \\
      vault fsid=3,no_root_squash >/etc/exports
    systemctl start nfs-server
    # Over 4.2, this kernel drops the time that is set on a file just written, also for "cp -p".
    for name in trusted squashed vault; do mount -t nfs -o vers=4.1,timeo=50 127.0.0.1:/export/$name /mnt/$name; done`);
  await runIdle(guest, "photos", "/mnt/trusted/photos:/data");
  await runIdle(guest, "local", "/srv/local:/data");
  for (const name of ["open", "closed"]) await runIdle(guest, name, `/mnt/squashed/${name}:/data`);
  const settings = { kopia: { stall_timeout: 30 }, backup: { images: "none" } };
  await guest.init(settings);
  const onServer = async (path: string, ignore: "owner"[] = []) => {
    const entries = Object.entries(await describeTree(guest, `/export/${path}`, { ignore }));
    return Object.fromEntries(entries.filter(([path]) => path !== "." && !path.startsWith(".kopi-docka-work-")));
  };
  const startOf = async (name: string) => (await guest.inspect(name)).State.StartedAt;
  const assertLockIsFree = () => guest.sh("flock --nonblock /run/kopi-docka/kopi-docka.lock true");

  await t.step("a backup warns of the sources on which root is squashed, and of no other", async () => {
    const { code, units } = await backUp(guest);
    assert.equal(code, 0, JSON.stringify(units));
    for (const name of ["open", "closed"]) assert.match(units[name].warnings.join(), /exactly: .* root_squash/);
    assert.deepEqual([units.photos.warnings, units.local.warnings], [[], []]);
  });

  await t.step("without root_squash, a restore is exact", async () => {
    const saved = await onServer("trusted/photos");
    await guest.sh("cd /mnt/trusted/photos; echo changed >file; rm symlink; echo new >new");
    await guest.ok(["restore", "--unit=photos", "--yes"]);
    assert.deepEqual(await onServer("trusted/photos"), saved);
  });

  await t.step("with it, files come back without their owners, and the undo is exact", async () => {
    const saved = await onServer("squashed/open", ["owner"]);
    await guest.sh("echo changed >/mnt/squashed/open/file", { uid: 1000 });
    const changed = await onServer("squashed/open");
    const { stderr } = await guest.ok(["restore", "--unit=open", "--yes"]);
    assert.match(stderr, /restored without its owners: the server treats root as user 65534/);
    assert.deepEqual(await onServer("squashed/open", ["owner"]), saved);
    assert.equal((await onServer("squashed/open")).file.owner, NOBODY);
    await guest.ok(["restore", "--undo", "--unit=open", "--yes"]);
    assert.deepEqual(await onServer("squashed/open"), changed);
  });

  await t.step("what the server does not let root replace is refused before the stop", async () => {
    const [before, started] = [await onServer("squashed/closed"), await startOf("closed")];
    const { code, stderr } = await guest.run(["restore", "--unit=closed", "--yes"]);
    assert.equal(code, 1);
    assert.match(stderr, /does not let root write \/mnt\/squashed\/closed,/);
    assert.deepEqual([await onServer("squashed/closed"), await startOf("closed")], [before, started]);
    await guest.docker("rm", "--force", "open", "closed");
  });

  const [localConfig, patientConfig] = ["/root/local.json", "/root/patient.json"];
  const localRepository = "filesystem --path /var/backups/local";
  await guest.writeConfig({ ...settings, kopia: { ...settings.kopia, kopia_params: localRepository } }, localConfig);
  await guest.writeConfig({ ...settings, kopia: { stall_timeout: 3000 } }, patientConfig);
  await guest.ok(["--config", localConfig, "init"]);
  await guest.sh("systemctl stop nfs-server");

  await t.step("a server that has stopped under a source costs that unit, which is not stopped", async () => {
    const started = await startOf("photos");
    const { code, stdout } = await guest.run(["--config", localConfig, "backup", "--json"]);
    const [local, photos] = JSON.parse(stdout).units.sort((a, b) => a.unit.localeCompare(b.unit));
    assert.deepEqual([code, local.success, await startOf("photos")], [1, true, started]);
    assert.match(photos.errors.join(), /mount \/mnt\/trusted (does not answer|gave no answer)/);
    await assertLockIsFree();
  });

  await t.step("under the repository it ends the run with the cause, before any stop", async () => {
    const started = await startOf("local");
    const { code, stderr } = await guest.run(["backup", "--unit=local"]);
    assert.deepEqual([code, await startOf("local")], [1, started]);
    assert.match(stderr, /mount \/mnt\/vault does not answer/);
    await assertLockIsFree();
  });

  await t.step("SIGTERM ends a run that waits for it", async () => {
    const run = guest.spawn(["--config", patientConfig, "backup", "--unit=local"], { timeoutSeconds: 300 });
    await guest.sh(
      "until ps -eo stat= | grep ^D >/dev/null && ! flock -n /run/kopi-docka/kopi-docka.lock true; do sleep 1; done",
    );
    await run.kill("SIGTERM");
    assert.equal((await run.result).code, 143, run.stderr);
    await assertLockIsFree();
  });

  await t.step("once the server is back, all is saved", async () => {
    await guest.sh("systemctl start nfs-server; touch /mnt/vault/back; stat -f /mnt/trusted");
    await guest.ok(["backup"]);
    assert.deepEqual(await guest.running(), ["local", "photos"]);
  });
});
