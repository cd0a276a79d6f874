import assert from "node:assert/strict";
import { CONFIG_FILE, Host } from "../rig/mod.ts";

const STACK = `
services:
  db:
    image: busybox
    labels:
      docker-volume-backup.archive-pre: /bin/sh -c 'id -u >/data/dump'
      docker-volume-backup.archive-pre.user: "70"
      docker-volume-backup.exec-post: /bin/mv /data/dump /data/$$NO_SHELL
    volumes: [data:/data, ./media:/media, ./cache:/cache, /var/log/db:/log]
volumes: { data: {} }
`;

Deno.test("settings from other tools take effect", async (test) => {
  await using host = await Host.start();
  await host.init();
  await host.composeUp("app", STACK);
  const data = host.volumePath("app_data");
  await host.sh(`chmod 777 ${data}`);
  const plan = async (env = {}) => (await host.json(["dry-run"], { env })).units[0];

  await test.step("docker-volume-backup's labels are pointed out, and run only when switched on", async () => {
    assert.match(
      (await plan()).notes.join(),
      /archive-pre on app-db-1 runs only if backup.docker_volume_backup_labels/,
    );
    await host.ok(["backup"]);
    assert.equal(await host.sh(`ls ${data}`), "");
    await host.writeConfig({ backup: { docker_volume_backup_labels: true } });
    await host.ok(["backup"]);
    assert.equal(await host.sh(`ls ${data}`), "$NO_SHELL");
    await host.ok(["restore", "--unit", "app", "--yes"]);
    assert.equal(await host.readFile(`${data}/dump`), "70\n");
  });

  await test.step("the bind filter leaves out what it lists, and lets through what it does not", async () => {
    const binds = async (env) =>
      (await plan(env)).sources.filter(({ kind }) => kind === "bind").map(({ name }) => name).sort();
    assert.deepEqual(await binds(), ["/srv/app/cache", "/srv/app/media"]);
    await host.writeFile("/etc/kopi-docka.filter.json", `{"_comment": "x", "basenames": ["cache"]}`);
    assert.deepEqual(await binds(), ["/srv/app/media"]);
    await host.writeFile("/root/filter.json", `{"prefixes": ["/proc", "/srv/app/media/"]}`);
    assert.deepEqual(await binds({ KOPI_DOCKA_BIND_FILTER: "/root/filter.json" }), ["/srv/app/cache", "/var/log/db"]);
  });

  await test.step("the Python tool's commands that edit the config do so", async () => {
    await host.writeConfig({
      kopia: { kopia_params: "sftp --path backup@nas.example.com:/srv/kopia --sftp-port 2222" },
      notifications: { service: "webhook", url: "http://127.0.0.1:9/hook" },
    });
    await host.ok(["advanced", "snapshot", "retention", "set", "--daily", "14", "--force"]);
    await host.ok(["admin", "notification", "enable"]);
    await host.ok(["advanced", "config", "repair-kopia-params", "--yes"]);
    const { retention, notifications, kopia } = JSON.parse(await host.readFile(CONFIG_FILE));
    assert.deepEqual([retention, notifications.enabled], [{ daily: 14 }, true]);
    assert.deepEqual(kopia.kopia_params.split(" ").sort(), [
      ...["--host=nas.example.com", "--path=/srv/kopia", "--port=2222", "--username=backup", "sftp"],
    ]);
    assert.equal((await host.run(["advanced", "policy", "prune"])).code, 2);
  });
});
