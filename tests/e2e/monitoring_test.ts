import assert from "node:assert/strict";
import { CONFIG_FILE, Host, PASSWORD, STATE_DIRECTORY, waitFor } from "../rig/mod.ts";
import { RECEIVER, startHttpReceiver } from "../rig/receivers.ts";

const METRICS = "/var/lib/node-exporter/kopi-docka.prom";
const ALERTS = {
  notifications: { enabled: true, service: "webhook", url: `${RECEIVER}/notify` },
  monitoring: { heartbeat_url: `${RECEIVER}/ping`, metrics_file: METRICS },
  logging: { file: "/var/log/kopi-docka.log" },
};
const hanging = { units: { web: { hooks: { pre_backup: { command: "echo hanging; sleep 1000" } } } } };

Deno.test("every end of a run is recorded and told", async (t) => {
  await using host = await Host.start();
  const http = await startHttpReceiver(host);
  await host.docker("run", "--detach", "--name=web", "--volume=site:/site", "--volume=/var/log:/logs:ro", "busybox");
  await host.init(ALERTS);
  /** The heartbeat's paths, and the notifications. */
  const heard = async (count: number) => {
    const requests = (await http.take(count)).map(({ url, body }) => ({ path: url.replace(RECEIVER, ""), body }));
    return {
      pings: requests.filter(({ path }) => path !== "/notify").map(({ path }) => path),
      messages: requests.filter(({ path }) => path === "/notify").map(({ body }) => JSON.parse(body)),
    };
  };
  const status = async () => {
    const { code, stdout } = await host.run(["status", "--json"]);
    return { code, ...JSON.parse(stdout) };
  };
  const metric = async (name: string) =>
    Number((await host.readFile(METRICS)).match(new RegExp(`^kopi_docka_${name}{.*} (.*)$`, "m"))?.[1]);

  await t.step("a unit that was never saved makes status fail", async () => {
    const { code, units: [web] } = await status();
    assert.deepEqual([code, web.unit, web.state, web.last_good], [1, "web", "never", null]);
  });

  await t.step("a good backup: heartbeat, one message, metrics, log, history and status", async () => {
    await host.ok(["backup"]);
    const { pings, messages } = await heard(3);
    assert.deepEqual(pings, ["/ping/start", "/ping"]);
    assert.deepEqual(messages.map(({ type, title }) => [type, title]), [[
      "success",
      "kopi-docka on test-host: backup succeeded",
    ]]);
    const { backup_id, started_at, downtime_seconds } = messages[0].run.units[0];
    assert.equal(await metric("last_success_timestamp_seconds"), Math.floor(Date.parse(started_at) / 1000));
    assert.equal(await metric("downtime_seconds"), downtime_seconds);
    assert.equal((await host.exec(["cat", METRICS], { uid: 65534 })).code, 0);
    assert.match(await host.readFile("/var/log/kopi-docka.log"), /Z INFO backup web: /);
    assert.equal((await host.json(["history", "--id", backup_id]))[0].unit_name, "web");
    const { code, units: [web] } = await status();
    assert.deepEqual([code, web.state, web.last_good.backup_id], [0, "ok", backup_id]);
    assert.deepEqual(web.unprotected.map(({ what }) => what), ["/var/log"]);
    assert.equal(await host.exists("/backup"), false);
  });

  await t.step(
    "storage that is down is told before any unit starts, and status falls back on the history",
    async () => {
      await host.sh(`mv ${host.repository} ${host.repository}.away`);
      assert.equal((await host.run(["backup"])).code, 1);
      const { pings, messages } = await heard(3);
      assert.deepEqual([pings, messages.map(({ type }) => type)], [["/ping/start", "/ping/fail"], ["failure"]]);
      assert.ok(messages[0].message.includes(host.repository));
      assert.deepEqual([await metric("last_run_success"), await metric("last_backup_success")], [0, 1]);
      const { code, source, problems, units: [web] } = await status();
      assert.deepEqual([code, source, problems.length, web.state], [1, "history", 1, "ok"]);
      await host.sh(`mv ${host.repository}.away ${host.repository}`);
    },
  );

  await t.step("a config that is broken is told as far as it can be read", async () => {
    const good = await host.readFile(CONFIG_FILE);
    for (
      const broken of [good.replace("{", '{"retention": {"daily": "many"},'), good.replace(/}$/, ', "backup": {"')]
    ) {
      await host.writeFile(CONFIG_FILE, broken);
      assert.equal((await host.run(["backup"])).code, 1);
      const { pings, messages } = await heard(3);
      assert.equal(pings.at(-1), "/ping/fail");
      assert.match(messages[0].message, /kopi-docka\.json/);
      assert.ok(!JSON.stringify(messages).includes(PASSWORD));
    }
  });

  await t.step("a held lock is told without a heartbeat, and so is a signal, with one", async () => {
    await host.writeConfig({ ...ALERTS, ...hanging });
    await using backup = host.spawn(["backup"]);
    await backup.waitForOutput("hanging");
    assert.equal((await host.run(["backup"])).code, 75);
    const locked = await heard(2);
    assert.deepEqual(locked.pings, ["/ping/start"]);
    assert.match(locked.messages[0].message, /holds the lock/);
    await backup.kill("SIGTERM");
    assert.equal((await backup.result).code, 143);
    const { pings, messages } = await heard(2);
    assert.deepEqual([pings, messages.length], [["/ping/fail"], 1]);
    assert.match(messages[0].message, /Interrupted by SIGTERM/);
  });

  await t.step("a killed run is told afterwards, once", async () => {
    await using backup = host.spawn(["backup"]);
    await backup.waitForOutput("hanging");
    await http.take(1);
    await backup.kill();
    await waitFor(() => !backup.running);
    assert.match((await host.json(["history", "--last", "1"]))[0].error_message, /was killed/);
    await host.ok(["send-alerts"]);
    await host.ok(["send-alerts"]);
    const { pings, messages } = await heard(2);
    assert.deepEqual([pings, messages.length], [["/ping/fail"], 1]);
    assert.match(messages[0].message, /was killed/);
  });

  await t.step("a missed backup is told once", async () => {
    await host.sh(`sed -i -E 's/("started_at": ")[0-9]{4}/\\12020/' ${STATE_DIRECTORY}/history/*/latest-backup.json`);
    await host.ok(["send-alerts"]);
    await host.ok(["send-alerts"]);
    const { messages } = await heard(1);
    assert.deepEqual(messages.map(({ title }) => title), ["kopi-docka on test-host: 1 unit overdue"]);
    assert.match(messages[0].message, /^web: OVERDUE, last good backup 2020-/);
  });

  await t.step(
    "a notification, metrics and base_path that fail do not fail the backup; Uptime Kuma hears",
    async () => {
      await host.writeConfig({
        notifications: { ...ALERTS.notifications, url: `${RECEIVER}/refuses` },
        monitoring: { heartbeat_url: `${RECEIVER}/api/push/key?status=up&msg=OK&ping=`, metrics_file: "/usr/x.prom" },
        backup: { base_path: "/usr/read-only" },
      });
      const { stderr } = await host.ok(["backup"]);
      for (const warning of [/notification was not sent/, /metrics were not/, /No metadata/]) {
        assert.match(
          stderr,
          warning,
        );
      }
      const pushes = (await http.take(2)).filter(({ url }) => url.includes("/api/push/"));
      assert.deepEqual(pushes.map(({ method, url }) => [method, new URL(url).searchParams.get("status")]), [[
        "GET",
        "up",
      ]]);
    },
  );

  await t.step("base_path gets a file for each unit, and the Python tool's files join the history", async () => {
    const old = {
      unit_name: "blog",
      timestamp: "2024-03-01T02:00:00.123456",
      duration_seconds: 61,
      success: false,
      errors: ["old"],
    };
    await host.writeFile("/srv/base/metadata/blog_20240301_020000.json", JSON.stringify(old));
    await host.writeFile("/srv/base/metadata/damaged.json", "{");
    await host.writeConfig({
      ...ALERTS,
      notifications: { ...ALERTS.notifications, on_success: false },
      backup: { base_path: "/srv/base" },
    });
    await host.ok(["backup"]);
    assert.deepEqual(await heard(2), { pings: ["/ping/start", "/ping"], messages: [] });
    const written = JSON.parse(await host.sh("cat /srv/base/metadata/web_????????_??????.json"));
    assert.deepEqual([written.unit_name, written.success], ["web", true]);
    const failed = await host.json(["history", "--failed"]);
    assert.deepEqual([failed.at(-1).unit_name, failed.at(-1).error_message], ["blog", "old"]);
    assert.deepEqual(await host.json(["history", "--unit", "blog", "--since", "2024-03-02"]), []);
    const [web] = await host.json(["history", "--stats", "--unit", "web"]);
    assert.equal(web.runs - web.failed, 3);
    assert.match((await host.ok(["history"])).stdout, /2024-03-01 02:00:00 +backup +blog +FAILED +1 min 1 s/);
  });

  await t.step("status judges the fleet by the points' age", async () => {
    const tags = [
      "type:recipe",
      "format:1",
      "unit:db",
      "backup_id:2020-01-01T00-00-00Z",
      "timestamp:2020-01-01T00:00:00Z",
    ];
    const source = "--override-source=kopi-docka@other:/kopi-docka/units/db/recipe";
    await host.kopia("snapshot", "create", "/srv/base", source, ...tags.map((tag) => `--tags=${tag}`));
    const { code, stdout } = await host.run(["status", "--all-hosts"]);
    assert.equal(code, 1);
    assert.match(stdout, /^test-host +web +ok .*\nother +db +OVERDUE +2020-01-01T00-00-00Z/m);
    await host.ok(["status", "--all-hosts", "--unit", "web"]);
  });
});
