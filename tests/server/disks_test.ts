// Data on real LVM and mergerfs under the timer's service, and a disk that comes late after a power cut.
import assert from "node:assert/strict";
import { assertNothingLeft } from "../rig/aftermath.ts";
import { Guest } from "../rig/guest.ts";
import { CHECKOUT, describeTree, waitFor } from "../rig/mod.ts";
import { runIdle } from "../rig/units.ts";
import { cutPowerInSwap, enableTimer, PATIENCE_SECONDS, RESUME_SERVICE, resumedAtBoot, runService } from "./service.ts";

const HOOK = "/usr/local/sbin/lvm-snapshot";
const ATTACH = "losetup --find /var/lib/vg0.img";

async function recipeInTheDocs(): Promise<string> {
  const page = await Deno.readTextFile(`${CHECKOUT}/docs/reference/hooks.md`);
  const [, script] = /```sh\n(#!\/bin\/sh -e\n# LVM[^]*?)```/.exec(page) ?? [];
  assert.ok(script, "docs/reference/hooks.md has no LVM script");
  return script;
}

Deno.test("LVM and mergerfs", async (t) => {
  await using guest = await Guest.start();
  await guest.writeFile(HOOK, await recipeInTheDocs(), 0o755);
  await guest.sh(`truncate -s 6G /var/lib/vg0.img; vgcreate vg0 $(${ATTACH} --show)
    lvcreate --size 200M --name data vg0; mkfs.ext4 -q /dev/vg0/data; mount /dev/vg0/data /srv
    mkdir /srv/app; for n in $(seq 20); do echo saved >/srv/app/$n; done
    for disk in one two; do
      truncate -s 100M /var/lib/$disk.img; mkfs.ext4 -q /var/lib/$disk.img; mkdir /mnt/$disk
      mount -o loop /var/lib/$disk.img /mnt/$disk; mkdir -p /mnt/$disk/media/both
      echo $disk >/mnt/$disk/media/$disk; echo $disk >/mnt/$disk/media/both/$disk
    done
    mkdir /mnt/pool; mergerfs -o minfreespace=10M /mnt/one:/mnt/two /mnt/pool`);
  await runIdle(guest, "app", "/srv/app:/data");
  await runIdle(guest, "media", "/mnt/pool/media:/data");
  // What is written after the snapshot must not be in the point.
  const late = { command: "echo late >/srv/app/late; ls /proc/self/fd >/run/kopi-docka/descriptors" };
  const app = { capture: "snapshot", hooks: { before_source: [HOOK, late], after_source: HOOK } };
  await guest.init({ backup: { images: "none" }, units: { app } });
  await enableTimer(guest);
  const volumes = () => guest.sh("lvs --noheadings --options lv_name vg0 | xargs");
  const saved = { app: await describeTree(guest, "/srv/app"), media: await describeTree(guest, "/mnt/pool/media") };

  await t.step("the service saves the snapshot that the docs' script takes, and removes it", async () => {
    assert.doesNotMatch(await guest.readFile("/proc/modules"), /dm_snapshot/);
    const log = await runService(guest);
    assert.match(log, /Logical volume "kopi-docka-\w+" created/);
    assert.doesNotMatch(log, /warning|leaked/i);
    assert.equal(await volumes(), "data");
    // 3 is the one by which ls reads the directory.
    assert.equal(await guest.readFile("/run/kopi-docka/descriptors"), "0\n1\n2\n3\n");
    await guest.ok(["restore", "--unit=app", "--to=/root/out"]);
    assert.deepEqual(await describeTree(guest, "/root/out/app/host/srv/app"), saved.app);
  });

  await t.step("a source on two branches of a pool gets the short window, and is restored and undone", async () => {
    const { units: [{ sources }] } = await guest.json(["dry-run", "--unit=media"]);
    assert.deepEqual(sources.map(({ capture }) => capture), ["staged"]);
    await guest.sh("cd /mnt/pool/media; echo longer than before >two; rm one; echo new >both/new; sleep 2");
    const changed = await describeTree(guest, "/mnt/pool/media");
    assert.deepEqual((await guest.json(["restore", "--unit=media", "--yes"])).units[0].warnings, []);
    assert.deepEqual(await describeTree(guest, "/mnt/pool/media"), saved.media);
    assert.equal(await guest.docker("exec", "media", "cat", "/data/two"), "two");
    await guest.ok(["restore", "--undo", "--yes"]);
    assert.deepEqual(await describeTree(guest, "/mnt/pool/media"), changed);
    await guest.docker("rm", "--force", "media");
  });

  await t.step("a swap that a power cut broke is finished once its disk is mounted, however late", async () => {
    // The power cut also leaves a snapshot behind, as one in a backup would.
    const env = { KOPI_DOCKA_HOOK_TYPE: "before_source", KOPI_DOCKA_UNIT_NAME: "app", KOPIA_SOURCE_PATH: "/srv/app" };
    await guest.output([HOOK], { env });
    await guest.sh("cd /srv/app; for n in *; do echo spoilt >$n; done; sync");
    await cutPowerInSwap(guest, "app", "/srv/app", 10);

    await guest.powerOn();
    const state = () => guest.sh(`sleep 2; systemctl show --value --property=SubState ${RESUME_SERVICE}`);
    await waitFor(async () => await state() === "auto-restart", "resume to fail", PATIENCE_SECONDS);
    assert.deepEqual([await guest.running(), await guest.sh("ls -A /srv")], [[], ""]);
    await guest.sh(`${ATTACH}; udevadm settle; vgchange --activate y vg0; mount /dev/vg0/data /srv`);
    assert.match(await resumedAtBoot(guest), /stuck halfway[^]*Finishing an interrupted restore/);
    assert.equal(await guest.docker("exec", "app", "sh", "-c", "cat /data/*"), "saved\n".repeat(20).trim());
    assert.deepEqual(await describeTree(guest, "/srv/app"), saved.app);
  });

  await t.step("the next backup removes the snapshot that the power cut left", async () => {
    assert.match(await volumes(), /^data kopi-docka-\w+$/);
    await runService(guest);
    assert.equal(await volumes(), "data");
    await assertNothingLeft(guest);
  });
});
