import assert from "node:assert/strict";
import { mkdtempDisposableSync } from "node:fs";
import { Host, PASSWORD, PROGRAM, waitFor } from "../rig/mod.ts";
import { fetchSavedParts, savedManifest } from "../rig/saved-parts.ts";

/** Both have to survive systemd's quoting. */
const CONFIG = "/etc/my backups/100% $afe.json";
const INSTALLED = "/opt/kopi docka 8%/kopi-docka";
const REPOSITORY = "/backup/50% of a disk";

Deno.test("under real systemd", async (t) => {
  using temporary = mkdtempDisposableSync("/tmp/kopi-docka-bind-");
  await using host = await Host.start({ images: ["busybox", "systemd"], repository: REPOSITORY });
  for (const type of ["btrfs", "xfs"] as const) {
    for (const disk of ["disk", "whole"]) await host.mountNew(type, `/srv/${type}-${disk}`, 320);
  }
  const shared = [
    "/run/docker.sock",
    "/var/lib/docker/volumes",
    "/var/cache/kopi-docka",
    "/srv",
    "/backup",
    temporary.path,
  ];
  await host.docker(
    ...["run", "--detach", "--name=systemd", "--label=kopi-docka.skip=true", "--network=none", "--hostname=test-host"],
    ...[
      "--cap-add=SYS_ADMIN",
      "--security-opt=seccomp=unconfined",
      "--cgroupns=private",
      "--tmpfs=/run",
      "--tmpfs=/tmp",
    ],
    ...[
      "--env=TZ=Asia/Tokyo",
      `--volume=${PROGRAM}:${INSTALLED}:ro`,
      ...shared.map((path) => `--volume=${path}:${path}`),
    ],
    "systemd",
  );
  const inside = (...command: string[]) => host.docker("exec", "systemd", ...command);
  const program = (...args: string[]) => inside(INSTALLED, "--config", CONFIG, ...args);
  const show = (unit: string, property: string) => inside("systemctl", "show", "--value", "--property", property, unit);
  const journal = async (...matches: string[]) =>
    (await inside("journalctl", "--output=json", "--all", ...matches)).split("\n").filter(Boolean).map((line) =>
      JSON.parse(line)
    );
  const write = (path: string, input: string) =>
    host.output(["docker", "exec", "-i", "systemd", "install", "-D", "-m", "600", "/dev/stdin", path], { input });
  const configure = (more = {}) =>
    write(
      CONFIG,
      JSON.stringify({ kopia: { kopia_params: `filesystem --path "${REPOSITORY}"`, password: PASSWORD }, ...more }),
    );
  const backupEnded = async () => {
    await waitFor(async () => /inactive|failed/.test(await show("kopi-docka-backup", "ActiveState")));
    return {
      result: await show("kopi-docka-backup", "Result"),
      log: await inside("journalctl", "-u", "kopi-docka-backup"),
    };
  };
  const saved = async (unit: string) =>
    host.sh(`find ${await fetchSavedParts(host, unit)} -name '*.txt' -exec cat {} + | sort`);

  await waitFor(async () =>
    /running|degraded/.test((await host.exec(["docker", "exec", "systemd", "systemctl", "is-system-running"])).stdout)
  );
  await host.writeFile("/srv/wordpress/site/a.txt", "in a bind\n");
  await host.writeFile(`${temporary.path}/known/data/b.txt`, "under /tmp\n");
  const mounts = ["db:/db", "/srv/wordpress/site:/site", `${temporary.path}/known/data:/cache`, "/var/log:/logs:ro"];
  await host.docker("run", "--detach", "--name=wordpress", ...mounts.map((mount) => `--volume=${mount}`), "busybox");
  await host.docker("exec", "wordpress", "sh", "-c", "echo in a volume >/db/c.txt; chown -R 999 /db; chmod 700 /db");
  await configure({
    logging: { file: "/var/log/backups/run.log" },
    monitoring: { metrics_file: "/var/lib/metrics/k.prom" },
  });
  await program("init");

  await t.step("the units are valid, and status shows the timer's next run in local time", async () => {
    await program("write-units", "--on-calendar", "2099-01-01 02:00 UTC", "--verify-on-calendar", "Sun 05:00");
    const verified = await inside("sh", "-c", "systemd-analyze verify /etc/systemd/system/kopi-docka*.*[er] 2>&1");
    assert.equal(verified, "");
    await inside("systemctl", "enable", "--now", "kopi-docka.timer");
    assert.equal(await inside("systemctl", "is-enabled", "kopi-docka-resume.service"), "enabled");
    const { stdout } = await host.exec(["docker", "exec", "systemd", INSTALLED, "--config", CONFIG, "status"]);
    assert.match(stdout, /Next run: 2099-01-01 11:[01]\d:\d\d \(Asia\/Tokyo\)/);
  });

  await t.step("the timer runs a real backup through the hardened unit", async () => {
    await write(
      "/etc/systemd/system/kopi-docka.timer.d/now.conf",
      "[Timer]\nOnActiveSec=0\nRandomizedDelaySec=0\nAccuracySec=1ms\n",
    );
    await inside("sh", "-c", "systemctl daemon-reload && systemctl restart kopi-docka.timer");
    await waitFor(async () => await show("kopi-docka-backup", "ExecMainPID") !== "0");
    await inside("systemctl", "stop", "kopi-docka.timer"); // Or it fires again at the next reload.
    const { result, log } = await backupEnded();
    assert.equal(result, "success", log);
    assert.doesNotMatch(log, /Read-only|not permitted|not written/);
    assert.equal(await saved("wordpress"), "in a bind\nin a volume\nunder /tmp");
    assert.match(await inside("cat", "/var/lib/metrics/k.prom"), /last_backup_success.*"wordpress"} 1/);
  });

  await t.step("the journal finds a unit's entries by their fields", async () => {
    const [{ backup_id }] = JSON.parse(await program("history", "--json"));
    const entries = await journal("UNIT=wordpress", "OPERATION=backup");
    assert.ok(
      entries.some((entry) => entry.BACKUP_ID === backup_id && entry.PRIORITY === "6"),
      JSON.stringify(entries),
    );
  });

  await t.step("a bind source that PrivateTmp hides is saved with its files, never as empty", async () => {
    // In the sandbox this directory exists, as the way to a known source, but its own file does not.
    await host.writeFile(`${temporary.path}/d.txt`, "hidden\n");
    await host.docker("run", "--detach", "--name=late", `--volume=${temporary.path}:/data`, "busybox");
    await inside("systemctl", "start", "--no-block", "kopi-docka-backup");
    const { result, log } = await backupEnded();
    assert.equal(result, "success", log);
    assert.equal(await saved("late"), "hidden\nunder /tmp");
    await host.docker("rm", "--force", "late");
  });

  await t.step(
    "the hardened unit takes btrfs snapshots and clones on XFS, also at the top of a filesystem",
    async () => {
      await host.sh(`cd /srv; btrfs subvolume create btrfs-disk/top; btrfs subvolume create btrfs-disk/top/inner
      mkdir btrfs-disk/plain xfs-disk/plain`);
      const sources = ["btrfs-disk/plain", "btrfs-disk/top", "btrfs-whole", "xfs-disk/plain", "xfs-whole"];
      const files = [...sources, "btrfs-disk/top/inner"].sort();
      for (const place of files) await host.writeFile(`/srv/${place}/name.txt`, `${place}\n`);
      const volumes = sources.map((source) => `--volume=/srv/${source}:/${source}`);
      const script = "trap 'ls -A /xfs-whole; exit' TERM; sleep 9999 & wait";
      await host.docker("run", "--detach", "--name=disks", ...volumes, "busybox", "sh", "-c", script);
      await program("write-units");
      await inside("systemctl", "start", "--no-block", "kopi-docka-backup");
      const { result, log } = await backupEnded();
      assert.equal(result, "success", log);
      // Falling back to another capture, or from cloning to copying, is a warning.
      assert.doesNotMatch(log, /cannot be snapshotted|not cloning|trying again/);
      assert.match(await host.docker("logs", "disks"), /\.kopi-docka-work-/, "the spool is on the source's filesystem");
      assert.equal(await saved("disks"), files.join("\n"));
      const { sources: captured } = await savedManifest(host, "disks");
      assert.deepEqual(
        captured.map(({ name, capture }) => [name, capture]).sort(),
        sources.map((source) => [`/srv/${source}`, source.startsWith("btrfs") ? "snapshot" : "staged"]),
      );
      assert.equal(await host.sh("find /srv -name '.kopi-docka-*'"), "");
      await host.docker("rm", "--force", "disks");
    },
  );

  await t.step("systemctl kill -s KILL in the window ends with the containers running, and is told", async () => {
    await configure({
      backup: { hooks: { before_source: { command: "touch /srv/wordpress/in-window; sleep 1000" } } },
    });
    await inside("systemctl", "start", "--no-block", "kopi-docka-backup");
    await waitFor(() => host.exists("/srv/wordpress/in-window"));
    assert.deepEqual(await host.running(), ["systemd"]);
    await inside("systemctl", "kill", "-s", "KILL", "kopi-docka-backup");
    const { result, log } = await backupEnded();
    assert.deepEqual([result, await host.running()], ["signal", ["systemd", "wordpress"]], log);
    const warnings = await journal("--priority=warning", "OPERATION=send-alerts");
    assert.match(warnings[0].MESSAGE, /never ended/);
    await inside("test", "-e", "/run/kopi-docka/kopi-docka.lock");
  });

  await t.step(
    "the daemon is ready, outlives its watchdog during a backup, and a stop starts the containers",
    async () => {
      await host.sh("rm /srv/wordpress/in-window");
      await program("write-units", "--interval-minutes", "600");
      assert.match(await inside("cat", "/etc/systemd/system/kopi-docka.timer"), /OnCalendar=2099/);
      await write("/etc/systemd/system/kopi-docka.service.d/quick.conf", "[Service]\nWatchdogSec=4\n");
      await inside("sh", "-c", "systemctl daemon-reload && systemctl start kopi-docka");
      const pid = await show("kopi-docka", "MainPID");
      await waitFor(() => host.exists("/srv/wordpress/in-window"));
      const microseconds = async (property: string) =>
        Number(await show("kopi-docka", `${property}TimestampMonotonic`));
      const ready = await microseconds("ActiveEnter");
      await waitFor(async () => await microseconds("Watchdog") - ready > 3 * 4e6);
      assert.deepEqual([await show("kopi-docka", "MainPID"), await show("kopi-docka", "StatusText")], [
        pid,
        "Backing up",
      ]);
      await inside("systemctl", "stop", "kopi-docka");
      const log = await inside("journalctl", "-u", "kopi-docka.service");
      assert.deepEqual([await show("kopi-docka", "Result"), await host.running()], ["success", [
        "systemd",
        "wordpress",
      ]], log);
    },
  );
});
