import assert from "node:assert/strict";
import { Host, PROGRAM } from "../rig/mod.ts";

const CACHE = "/var/cache/kopi-docka/unpacked";
const VERSION = /^kopi-docka \d+\.\d+\.\d+ \(Kopia /;

Deno.test("the packed file", async (t) => {
  await using host = await Host.start({ engine: "none", unpacked: false });
  const unpacked = async (cache = CACHE) => (await host.sh(`ls ${cache}`)).split("\n").filter(Boolean);
  const kinds = async (cache?: string) => (await unpacked(cache)).map((name) => name.split("-")[0]);

  await t.step("is refused when cut short or altered, and leaves nothing to run", async () => {
    await host.sh(`head -c 1000000 ${PROGRAM} >/opt/short; cp ${PROGRAM} /opt/altered; chmod +x /opt/*
      printf altered | dd of=/opt/altered bs=1 seek=100000 conv=notrunc status=none`);
    for (const file of ["/opt/short", "/opt/altered"]) {
      const { code, stderr } = await host.exec([file, "version"]);
      assert.equal(code, 1);
      assert.match(stderr, /is damaged or cut short/);
    }
    assert.deepEqual(await kinds(), ["probe"]);
  });

  await t.step("unpacks once, for root alone, when several start together", async () => {
    for (const { stdout } of await Promise.all([1, 2, 3].map(() => host.ok(["version"])))) {
      assert.match(stdout, VERSION);
    }
    assert.deepEqual(await kinds(), ["probe", "program", "runtime"]);
    assert.equal(await host.sh(`stat -c %U:%a ${CACHE}; find ${CACHE}/runtime-* -perm /022`), "root:700");
  });

  await t.step("runs its own Kopia through a link, from a path with spaces, with no environment", async () => {
    await host.writeConfig();
    await host.sh(`mkdir '/opt/my tools'; cp ${PROGRAM} '/opt/my tools/a b'; ln -s 'my tools/a b' /opt/link
      cd /opt; env -i ./link init`);
    assert.ok(await host.exists(`${host.repository}/kopia.repository.f`));
  });

  await t.step("ignores Deno and Node projects in the working directory, and opens no connection", async () => {
    await host.writeFile("/srv/project/deno.json", "{ broken");
    await host.writeFile("/srv/project/package.json", "{ broken");
    const env = { NODE_OPTIONS: "--require /srv/project/missing.js" };
    const { stdout, stderr } = await host.ok(["version"], { cwd: "/srv/project", env });
    assert.match(stdout, VERSION);
    assert.equal(stderr, "");
    assert.equal(await host.sh("ls -A /srv/project /root"), "/root:\n\n/srv/project:\ndeno.json\npackage.json");
    assert.equal(await host.sh("cat /sys/class/net/lo/statistics/tx_packets"), "0");
  });

  await t.step("becomes the program, whose version stays unpacked for as long as it runs", async () => {
    // Reading its config from a pipe holds the program up.
    await host.sh("mkfifo /run/config.json");
    await using running = host.spawn(["--config", "/run/config.json", "init"]);
    await host.startServer("exec 3>/run/config.json; echo reading; exec sleep infinity", { ready: "reading" });
    assert.match(await Deno.readLink(`/proc/${await running.pid()}/exe`), /\/deno$/);

    const [program] = (await unpacked()).filter((name) => name.startsWith("program"));
    await host.sh(`mv ${CACHE}/${program} ${CACHE}/program-running; mkdir ${CACHE}/{program,runtime}-unused`);
    await host.ok(["version"]);
    assert.ok(running.running, running.stderr);
    assert.deepEqual((await unpacked()).filter((name) => /running|unused/.test(name)), ["program-running"]);
  });

  await t.step("starts with everything read-only once it is unpacked", async () => {
    const script = `for path in / /tmp /var/tmp; do mount -o remount,bind,ro $path; done; exec ${PROGRAM} version`;
    assert.match(await host.output(["unshare", "--mount", "sh", "-ec", script]), VERSION);
  });

  await t.step("falls back to the state directory where others can write to the cache", async () => {
    await host.sh("chmod 777 /var/cache/kopi-docka");
    await host.ok(["version"]);
    assert.deepEqual(await kinds("/var/lib/kopi-docka/unpacked"), ["probe", "program", "runtime"]);
    assert.equal(await host.sh("stat -c %a /var/lib/kopi-docka"), "700");
  });

  await t.step("runs for a user with no home, and says so when every place is noexec", async () => {
    const asUser = (temporaryOptions: string) =>
      host.exec([
        ...["unshare", "--mount", "sh", "-ec"],
        `mount -t tmpfs -o noexec tmpfs /tmp; mount -t tmpfs -o ${temporaryOptions} tmpfs /var/tmp
        exec setpriv --reuid 1000 --regid 1000 --clear-groups ${PROGRAM} version`,
      ], { cwd: "/", env: { HOME: undefined } });
    assert.match((await asUser("exec")).stdout, VERSION);
    const { code, stderr } = await asUser("noexec");
    assert.equal(code, 1);
    assert.match(stderr, /no place to unpack.*\/var\/tmp\/kopi-docka-1000 \/tmp\/kopi-docka-1000\n.*noexec/);
  });
});
