import assert from "node:assert/strict";
import { describeTree, Host, Terminal } from "../rig/mod.ts";

const CHURN = "while :; do mkdir /data/tmp; for n in 1 2 3 4 5 6; do echo x >/data/tmp/$n; done; rm -r /data/tmp; done";

Deno.test("what a backup takes for data", async (t) => {
  await using host = await Host.start();
  await host.init();
  await host.mountNew("ext4", "/mnt/disk", 64);
  await host.sh(`mkdir -p /srv/notes /srv/empty /etc/notes; echo first >/srv/notes/note; echo own >/etc/notes/notes.conf
    echo kept >/mnt/disk/file; docker volume create notes; echo decoy >${host.volumePath("notes")}/note
    python3 -c 'import socket; socket.socket(socket.AF_UNIX).bind("/srv/notes/app.sock")'`);
  const run = (name, ...flags) => host.docker("run", "--detach", `--name=${name}`, ...flags);
  const volumes = (...binds) => binds.map((bind) => `--volume=${bind}`);
  await run("notes", ...volumes("/srv/notes:/notes", "/srv/empty:/empty", "/mnt/disk:/disk"), "busybox");
  await host.sh("mkdir -p /var/log; echo before >/var/log/syslog");
  const system = ["/proc:/host/proc:ro", "/var/log:/host/log", "/etc:/host/etc:ro", "/run/docker.sock:/docker.sock"];
  await run("monitor", ...volumes(...system, "/etc/notes/notes.conf:/notes.conf"), "busybox");
  const first = await host.ok(["backup", "--json"]);
  const [monitor, notes] = JSON.parse(first.stdout).units;
  const disk = await describeTree(host, "/mnt/disk");

  await t.step("the real mounts are saved, not a volume of a similar name, and an empty one is flagged", async () => {
    const { units: [plan] } = await host.json(["dry-run", "--unit", "notes"]);
    assert.deepEqual(plan.sources.map(({ name }) => name).sort(), ["/mnt/disk", "/srv/empty", "/srv/notes"]);
    assert.match(first.stderr, /\/srv\/empty is empty/);
  });

  await t.step("a socket is skipped and listed", () => {
    assert.deepEqual(notes.left_out, [{ what: "/srv/notes/app.sock", reason: "a socket" }]);
  });

  await t.step(
    "the host's system is left out, named and never restored over; an own file in /etc is data",
    async () => {
      assert.deepEqual(monitor.left_out.map(({ what }) => what).sort(), [
        "/etc",
        "/proc",
        "/run/docker.sock",
        "/var/log",
      ]);
      await host.sh("echo after >/var/log/syslog; echo changed >/etc/notes/notes.conf");
      await host.ok(["restore", "--unit", "monitor", "--yes"]);
      assert.equal(await host.docker("exec", "monitor", "cat", "/host/log/syslog", "/notes.conf"), "after\nown");
    },
  );

  await t.step("a terminal gets a progress bar, and anything else plain lines", async () => {
    await host.sh("echo second >/srv/notes/note; echo later >/mnt/disk/stale");
    const terminal = await Terminal.open(host, "script -qec 'kopi-docka backup --unit notes' /root/typescript");
    assert.equal(await terminal.exitCode(), 0);
    assert.match(await host.readFile("/root/typescript"), /[█░]{20} .* of /);
    assert.doesNotMatch(await terminal.screen(), /[█░]/);
    assert.deepEqual([..."█░\r\x1b"].filter((character) => first.stderr.includes(character)), []);
  });

  await t.step(
    "--at picks an older point, --no-start starts nothing, and a mount point is filled in place",
    async () => {
      await host.ok(["restore", "--unit", "notes", "--at", notes.backup_id, "--no-start", "--yes"]);
      assert.deepEqual(await host.running(), ["monitor"]);
      assert.equal(await host.readFile("/srv/notes/note"), "first\n");
      const now = Object.entries(await describeTree(host, "/mnt/disk"));
      assert.deepEqual(Object.fromEntries(now.filter(([path]) => !path.startsWith(".kopi-docka-work-"))), disk);
      await host.sh("mountpoint /mnt/disk");
    },
  );

  await t.step("--at takes a time, and refuses one before the first point", async () => {
    const at = (time) => ["restore", "--unit", "notes", "--at", time, "--dry-run"];
    const { restore_points: [, newest] } = await host.json(["list", "--snapshots", "--unit", "notes"]);
    assert.equal((await host.json(at(newest.time))).units[0].backup_id, newest.backup_id);
    assert.match((await host.run(at("2001-01-01"))).stderr, /no restore point of unit "notes" at 2001-01-01/);
  });

  await t.step("temporary files that come and go fail neither a cold nor a live backup", async () => {
    for (const name of ["cold", "live"]) {
      await host.sh(`mkdir /srv/${name}; cd /srv/${name}; seq 2500 | xargs touch; echo stays >lasting`);
      const flags = [`--label=kopi-docka.live=${name === "live"}`, `--volume=/srv/${name}:/data`];
      await run(name, ...flags, "busybox", "idle", CHURN);
    }
    const { StartedAt } = (await host.inspect("live")).State;
    const { units } = await host.json(["backup", "--unit", "cold", "--unit", "live"]);
    assert.deepEqual(units.map(({ consistency }) => consistency), ["cold", "live"]);
    assert.equal((await host.inspect("live")).State.StartedAt, StartedAt);
    await host.sh("docker rm --force cold live; rm -r /srv/cold /srv/live");
    await host.ok(["restore", "--unit", "cold", "--unit", "live", "--no-start", "--yes"]);
    assert.equal(await host.sh("cat /srv/cold/lasting /srv/live/lasting"), "stays\nstays");
  });
});
