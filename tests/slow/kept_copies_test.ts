import assert from "node:assert/strict";
import { assertNothingLeft, watcherDone } from "../rig/aftermath.ts";
import { Checkpoints } from "../rig/checkpoints.ts";
import { bytesWrittenTo, mountCountedDisk } from "../rig/counted-disk.ts";
import { CONFIG_FILE, describeTree, Host, STATE_DIRECTORY } from "../rig/mod.ts";
import { runIdle } from "../rig/units.ts";

const MEBIBYTES = 48;
const FILE = "/srv/db/data";
const COPIES = `find ${STATE_DIRECTORY} -path '*/copies/*' -type f ! -name files.json`;
const WRITE = "dd if=/dev/urandom of=/db/data bs=4096 count=1 seek=$((RANDOM % 4096)) conv=notrunc 2>/dev/null";

/** It writes until it is stopped, and at that stop. After a start it rests, so the file is as the point has it. */
async function becomeBusy(host: Host, name = "db"): Promise<void> {
  await host.sh("touch /srv/db/busy");
  await host.docker("exec", name, "sh", "-c", WRITE);
  await host.docker("exec", "--detach", name, "sh", "-c", `while :; do ${WRITE}; sleep 0.05; done`);
}

function runDatabase(host: Host, name: string, ...flags: string[]): Promise<string> {
  const script = `trap '[ ! -e /db/busy ] || ${WRITE}; rm -f /db/busy; exit' TERM; sleep 9999 & wait`;
  return host.docker(
    ...["run", "--detach", `--name=${name}`, "--network=none", "--volume=/srv/db:/db", ...flags],
    ...["busybox", "sh", "-c", script],
  );
}

Deno.test("the copy of a busy file is kept between backups", async (t) => {
  await using host = await Host.start({ prepare: (host) => mountCountedDisk(host, STATE_DIRECTORY, 400) });
  await host.init({ backup: { images: "none" } });
  await host.sh(`mkdir /srv/db; head -c ${MEBIBYTES}M /dev/urandom >${FILE}; chown 70:70 ${FILE}; chmod 4750 ${FILE}`);
  await runDatabase(host, "db");
  let unit = "db";
  const copies = async () => (await host.sh(COPIES)).split("\n").filter(Boolean);
  const assertExact = async () => {
    await host.ok(["restore", "--unit", unit, "--to", "/root/out"]);
    assert.deepEqual(await describeTree(host, `/root/out/${unit}/host/srv/db`), await describeTree(host, "/srv/db"));
    await host.sh("rm -r /root/out");
    await assertNothingLeft(host);
  };
  const night = async (...flags: string[]) => {
    await becomeBusy(host, unit);
    const { units: [result] } = await host.json([...flags, "backup", "--unit", unit]);
    assert.deepEqual(result.warnings, []);
  };
  const leaveFree = (megabytes: number) =>
    host.sh(`cd ${STATE_DIRECTORY}; fallocate -l $(($(df -BM --output=avail . | tr -dc 0-9) - ${megabytes}))M filler`);

  await t.step("it belongs to root alone, and the plan names it with its room", async () => {
    await night();
    assert.equal(await host.sh(`${COPIES} -printf '%U:%G %m %n'`), "0:0 600 1");
    assert.match(
      (await host.ok(["dry-run"])).stdout,
      /keeps a copy of data, which was busy at the last stop: 50\.3 MB/,
    );
    const [{ sources: [{ kept_copies }] }] = (await host.json(["dry-run"])).units;
    assert.deepEqual(kept_copies.map(({ path }) => path), ["data"]);
  });

  await t.step("a night that rewrites scattered pages writes less than a tenth of the file", async () => {
    await host.sh(`for page in $(seq 0 50 ${MEBIBYTES * 256 - 1}); do
      dd if=/dev/urandom of=${FILE} bs=4096 count=1 seek=$page conv=notrunc status=none; done`);
    const bytes = await bytesWrittenTo(host, STATE_DIRECTORY, night);
    assert.ok(bytes > 1e6 && bytes < MEBIBYTES * 2 ** 20 / 10, `${bytes} bytes were written`);
    await assertExact();
  });

  await t.step("damage to the copy and its record, and a file that shrank and got holes, change nothing", async () => {
    const [copy] = await copies();
    await host.sh(`touch -r ${copy} /root/time; printf rot | dd of=${copy} bs=1 seek=20000000 conv=notrunc status=none
      touch -r /root/time ${copy}; echo '{' >$(dirname ${copy})/files.json
      truncate -s 40000001 ${FILE}; fallocate --punch-hole -o 24M -l 4M ${FILE}`);
    await night();
    await assertExact();
    assert.match((await host.ok(["dry-run"])).stdout, /keeps a copy of data,/);
  });

  await t.step("a file that was replaced by a longer one has one copy, of the new file", async () => {
    await host.sh(`head -c ${MEBIBYTES}M /dev/urandom >/srv/db/new; mv /srv/db/new ${FILE}`);
    await night();
    await assertExact();
    assert.equal(await host.sh(`cmp ${FILE} $(${COPIES}) && echo same`), "same");
  });

  await t.step("after a SIGKILL nothing is left of the copy that was in use", async () => {
    // Through the checkpoints, the engine has another socket, and so copies of its own.
    await using checkpoints = await Checkpoints.start(host);
    const before = await copies();
    await becomeBusy(host);
    await host.ok(["backup"], { env: checkpoints.env });
    assert.equal((await copies()).length, 2);
    await becomeBusy(host);
    const backup = host.spawn(["backup"], { env: checkpoints.env });
    await checkpoints.once("after", /\/stop/, () => backup.kill());
    await watcherDone(host);
    await assertNothingLeft(host);
    assert.deepEqual(await copies(), before);
    await night();
    await assertExact();
  });

  await t.step("another config has its own copy, which goes when it has not been used for long", async () => {
    const [own] = await copies();
    await host.sh(`cp -p ${CONFIG_FILE} /etc/other.json`);
    await night("--config", "/etc/other.json");
    const [other] = (await copies()).filter((path) => path !== own);
    await night();
    assert.deepEqual((await copies()).sort(), [own, other].sort());
    await host.sh(`touch -d '15 days ago' $(dirname ${other})`);
    await night();
    assert.deepEqual(await copies(), [own]);
  });

  await t.step("it is left alone by another unit's backup, which does not save it", async () => {
    await runIdle(host, "around", `${STATE_DIRECTORY}/copies:/copies:ro`);
    const [{ sources }] = (await host.json(["dry-run", "--unit", "around"])).units;
    assert.deepEqual(sources, []);
    await host.ok(["backup", "--unit", "around"]);
    assert.equal((await copies()).length, 1);
    await host.docker("rm", "--force", "around");
  });

  await t.step("it gives way to a restore, but not to the plan of one", async () => {
    await leaveFree(20);
    const restore = ["restore", "--unit", "db", "--to", "/mnt/same-disk"];
    await host.sh(`mkdir /mnt/same-disk ${STATE_DIRECTORY}/out; mount --bind ${STATE_DIRECTORY}/out /mnt/same-disk`);
    await host.ok([...restore, "--dry-run"]);
    assert.equal((await copies()).length, 1);
    await host.ok(restore);
    assert.deepEqual(await copies(), []);
    await host.sh(`cmp ${FILE} /mnt/same-disk/db/host${FILE}; rm -r /mnt/same-disk/db ${STATE_DIRECTORY}/filler`);
    await night();

    await host.sh("mkdir /mnt/same-disk/files; head -c 30M /dev/urandom | tee /root/file >/mnt/same-disk/files/file");
    await runIdle(host, "files", "/mnt/same-disk/files:/files");
    await host.ok(["backup", "--unit", "files"]);
    await host.sh("docker rm --force files; rm -r /mnt/same-disk/files");
    await leaveFree(20);
    assert.equal((await copies()).length, 1);
    await host.ok(["restore", "--unit", "files", "--yes"]);
    assert.deepEqual(await copies(), []);
    await host.sh("cmp /root/file /mnt/same-disk/files/file; docker rm --force files");
    await host.sh(`umount /mnt/same-disk; rm -r ${STATE_DIRECTORY}/out ${STATE_DIRECTORY}/filler`);
  });

  await t.step("it gives way when the disk runs short, and none is kept without ample room", async () => {
    await night();
    await leaveFree(80);
    assert.equal((await copies()).length, 1);
    await host.ok(["due"]);
    assert.deepEqual(await copies(), []);
    await night();
    assert.deepEqual(await copies(), []);
    await host.sh(`rm ${STATE_DIRECTORY}/filler`);
  });

  await t.step("it goes when the file rests", async () => {
    await night();
    assert.equal((await copies()).length, 1);
    await host.ok(["backup"]);
    assert.deepEqual(await copies(), []);
  });

  await t.step("it goes when its unit has another name, and when the setting is off", async () => {
    await night();
    const [old] = await copies();
    await host.docker("rename", "db", unit = "renamed");
    await night();
    assert.deepEqual((await copies()).map((path) => path === old), [false]);
    await host.docker("rm", "--force", unit);
    await runDatabase(host, unit, "--label=kopi-docka.keep_copies=false");
    assert.doesNotMatch((await host.ok(["dry-run"])).stdout, /keeps a copy/);
    await night();
    assert.deepEqual(await copies(), []);
    await assertExact();
  });
});

Deno.test("a source that contains the state directory is saved without the copy of its own file", async () => {
  await using host = await Host.start({ prepare: (host) => mountCountedDisk(host, "/srv/db", 400) });
  host.env.KOPI_DOCKA_STATE_DIR = "/srv/db/state";
  await host.init({ backup: { images: "none" } });
  await host.sh(`head -c 20M /dev/urandom >${FILE}`);
  await runDatabase(host, "db");
  for (let night = 0; night < 2; night++) {
    await becomeBusy(host);
    await host.ok(["backup"]);
  }
  const [{ sources: [{ kept_copies }] }] = (await host.json(["dry-run"])).units;
  assert.deepEqual(kept_copies.map(({ path }) => path), ["data"]);
  await host.ok(["restore", "--unit", "db", "--to", "/root/out"]);
  assert.equal(await host.sh(`cd /root/out/db/host/srv/db; cmp data ${FILE}; find . -type f`), "./data");
});
