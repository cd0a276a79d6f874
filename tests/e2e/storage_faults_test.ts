import assert from "node:assert/strict";
import { inspectAll, killMatching } from "../rig/aftermath.ts";
import { Checkpoints } from "../rig/checkpoints.ts";
import { withOnePoint } from "../rig/failing-backup.ts";
import { Host, needTools, STATE_DIRECTORY } from "../rig/mod.ts";

await needTools("kopia", "filesystems");

const KOPIA = { kopia_params: "filesystem --path /mnt/disk/repository" };

Deno.test("a storage fault ends with its cause, no false point, and earlier points intact", async (t) => {
  await using host = await Host.start();
  await using checkpoints = await Checkpoints.start(host);
  const env = checkpoints.envWithKopia;
  await host.sh("mkdir /mnt/disk; mount -t tmpfs -o size=16m tmpfs /mnt/disk");
  await host.init({ kopia: KOPIA });
  const { data, assertFailed, assertRecovers } = await withOnePoint(host);
  const startedAt = async () => (await inspectAll(host)).app.State.StartedAt;

  for (
    const [fault, make, mend, cause] of [
      ["gone", "mv /mnt/disk/repository /mnt/disk/away", "mv -T /mnt/disk/away /mnt/disk/repository", /mount/],
      [
        "an empty mount point",
        "mount -t tmpfs tmpfs /mnt/disk/repository",
        `[ -z "$(ls -A /mnt/disk/repository)" ]; umount /mnt/disk/repository`,
        /mount/,
      ],
      ["read-only", "mount -o remount,ro /mnt/disk", "mount -o remount,rw /mnt/disk", /read-only/],
      ["full", "cat /dev/zero >/mnt/disk/filler || true", "rm /mnt/disk/filler", /is full/],
    ] as const
  ) {
    await t.step(`${fault}: nothing is stopped`, async () => {
      const before = await startedAt();
      await host.sh(make);
      const result = await host.run(["backup"]);
      await host.sh(mend);
      await assertFailed(result, cause);
      assert.equal(await startedAt(), before);
    });
  }

  await host.sh(`head -c 20M /dev/urandom >${data}/large`);
  await t.step("it fills up in the middle of the upload", async () => {
    await assertFailed(await host.run(["backup"]), /A disk is full/);
    await host.sh("mount -o remount,size=200m /mnt/disk");
  });

  await t.step("Kopia is killed", async () => {
    checkpoints.once("before", /snapshot create/, () => killMatching(host, /^\/bin\/sh \S+kopia .*snapshot create/));
    await assertFailed(await host.run(["backup"], { env }), /killed by SIGKILL/);
  });

  await t.step("tar is killed halfway, and Kopia does not take the cut for the end", async () => {
    await host.writeConfig({ kopia: KOPIA, backup: { capture: "stream" } }, "/root/stream.json");
    checkpoints.once("before", /--stdin-file/, () => killMatching(host, /^\S*tar --create/));
    const result = await host.run(["--config", "/root/stream.json", "backup"], { env });
    await assertFailed(result, /tar could not read data: killed by SIGKILL/);
  });

  await t.step("Kopia stores the recipe and then fails: the point stays whole", async () => {
    checkpoints.once("after", /type:recipe/, () => ({ status: 500, message: "cut off" }));
    await assertFailed(await host.run(["backup"], { env }), /Kopia's "snapshot create" failed/);
  });

  await t.step("a full spool disk costs a longer window, not the backup", async () => {
    await host.sh(`cp -a ${STATE_DIRECTORY} /root/state; mount -t tmpfs -o size=12m,mode=700 tmpfs ${STATE_DIRECTORY}
      cp -a /root/state/. ${STATE_DIRECTORY}`);
    const { units: [{ warnings }] } = await host.json(["backup"]);
    assert.match(warnings.join(), /lacks .* to stage data; trying again with the direct capture/);
    await host.sh(`mount -o remount,size=200m ${STATE_DIRECTORY}`);
  });

  await t.step("the next run cleans up, and the first point restores exactly", () => assertRecovers(3));
});
