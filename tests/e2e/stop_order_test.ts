import assert from "node:assert/strict";
import { Host, waitFor } from "../rig/mod.ts";

/** `db` is unhealthy for a second after each restart, and needs longer to stop than the config's stop_timeout allows. */
const SHOP = `
services:
  db:
    image: busybox
    command:
      - sh
      - -c
      - |
        trap 'sleep 2; rm /data/ready; echo clean >>/data/stops; exit' USR1
        if [ -f /data/stops ]; then sleep 1; fi
        touch /data/ready; while :; do sleep 1 & wait; done
    stop_signal: SIGUSR1
    stop_grace_period: 2m
    volumes: [data:/data]
    healthcheck: { test: [CMD, test, -f, /data/ready], interval: 300ms, retries: 2 }
  app:
    image: busybox
    command: [idle, "if [ -f /data/ready ]; then echo ready; else echo early; fi"]
    volumes: ["data:/data:ro"]
    depends_on:
      db: { condition: service_healthy }
    stop_grace_period: 2m
  off:
    image: busybox
    volumes: [archive:/archive]
volumes: { data: {}, archive: {} }
`;
const VPN = `
services:
  a-guest: { image: busybox, network_mode: "service:tunnel", stop_grace_period: 2m }
  tunnel: { image: busybox, command: [idle, "httpd -h /keys"], volumes: [keys:/keys], stop_grace_period: 2m }
volumes: { keys: {} }
`;
const DOWNLOADS = `
services:
  client: { image: busybox, network_mode: "container:vpn-tunnel-1", stop_grace_period: 2m }
`;
const GUESTS = ["vpn-a-guest-1", "downloads-client-1"];

/** What `action` returns, and the engine's events meanwhile, like "die shop-db-1". */
async function watching(host, action) {
  const since = await host.sh("date +%s.%N");
  const result = await action();
  const lines = await host.sh(`docker events --since ${since} --until $(date +%s.%N) --filter type=container \
    --filter event=kill --filter event=die --filter event=start --format '{{.Action}} {{.Actor.Attributes.name}}'`);
  return { result, events: lines.split("\n") };
}

function assertOrder(events, ...expected) {
  assert.deepEqual(events.filter((event) => expected.includes(event)), expected);
}

async function assertGuestsReachTheTunnel(host) {
  for (const guest of GUESTS) {
    assert.equal(await waitFor(() => host.docker("exec", guest, "wget", "-qO-", "127.0.0.1/key"), guest), "secret");
  }
}

Deno.test("who is stopped, and in what order", async (t) => {
  await using host = await Host.start();
  const run = (name, ...flags) => host.docker("run", "--detach", "--stop-timeout=120", `--name=${name}`, ...flags);
  await host.init({ backup: { stop_timeout: 1 }, units: { broken: { hooks: { pre_backup: "exit 3" } } } });
  await host.composeUp("shop", SHOP);
  await host.composeUp("vpn", VPN);
  await host.composeUp("downloads", DOWNLOADS);
  await host.sh(`echo secret >${host.volumePath("vpn_keys")}/key; echo old >${host.volumePath("shop_archive")}/letter`);
  await host.docker("stop", "shop-off-1");
  await run("writer", "--volume=shop_archive:/archive", "--label=kopi-docka.skip=true", "busybox");
  await run("reader", "--volume=shop_archive:/archive:ro", "--label=kopi-docka.skip=true", "busybox");
  await run("broken", "--label=docker-volume-backup.stop-during-backup=true", "--volume=other:/other", "busybox");
  await waitFor(async () => (await host.inspect("shop-db-1")).State.Health.Status === "healthy");
  const running = await host.running();

  const { result, events } = await watching(host, () => host.run(["backup", "--json"]));
  const units = Object.fromEntries(JSON.parse(result.stdout).units.map((each) => [each.unit, each]));

  await t.step("a unit that fails does not stop the others", () => {
    assert.equal(result.code, 1);
    const outcomes = Object.values(units).map(({ unit, success }) => [unit, success]);
    assert.deepEqual(outcomes, [["broken", false], ["downloads", true], ["shop", true], ["vpn", true]], result.stderr);
  });

  await t.step(
    "only the stack, other writers of its data and namespace guests stop; what was off stays off",
    async () => {
      const stopped = events.filter((event) => event.startsWith("die ")).map((event) => event.slice(4)).sort();
      assert.deepEqual(stopped, running.filter((name) => !["reader", "broken"].includes(name)));
      assert.deepEqual(await host.running(), running);
    },
  );

  await t.step("a network's owner stops last and starts first, also across stacks", async () => {
    for (const guest of GUESTS) {
      assertOrder(events, `die ${guest}`, "kill vpn-tunnel-1", "start vpn-tunnel-1", `start ${guest}`);
    }
    await assertGuestsReachTheTunnel(host);
  });

  await t.step("a dependent stops first, and starts when its condition holds", async () => {
    assertOrder(events, "die shop-app-1", "kill shop-db-1", "start shop-db-1", "start shop-app-1");
    assert.equal(await host.docker("logs", "shop-app-1"), "ready\nready");
  });

  await t.step("a container's own stop signal and grace period win, and it may take a moment to settle", async () => {
    assert.equal(await host.readFile(`${host.volumePath("shop_data")}/stops`), "clean\n");
    assert.deepEqual([units.shop.errors, units.shop.warnings], [[], []]);
  });

  await t.step("a rollback restarts another stack's guest after the owner", async () => {
    const { events } = await watching(host, () => host.ok(["restore", "--unit", "vpn", "--yes"]));
    const guest = "downloads-client-1";
    assertOrder(events, `die ${guest}`, "kill vpn-tunnel-1", "start vpn-tunnel-1", `start ${guest}`);
    await assertGuestsReachTheTunnel(host);
  });

  await t.step("when the owner is made anew, so is that guest, but only on request", async () => {
    await host.docker("network", "create", "extra");
    await host.docker("network", "connect", "extra", "vpn-tunnel-1");
    const { Id } = await host.inspect("vpn-tunnel-1");
    const refused = await host.run(["restore", "--unit", "vpn", "--dry-run"]);
    assert.match(refused.stdout, /downloads-client-1, of unit downloads, shares a namespace/);
    await host.ok(["restore", "--unit", "vpn", "--stop-others", "--yes"]);
    assert.notEqual((await host.inspect("vpn-tunnel-1")).Id, Id);
    assert.deepEqual(await host.running(), running);
    await assertGuestsReachTheTunnel(host);
  });

  await t.step("another host restores owners first, honours conditions, and leaves off what was off", async () => {
    await using other = await Host.start({ hostname: "other", repository: host.repository });
    await other.init();
    const refused = await other.run(["restore", "--all", "--yes"]);
    assert.equal(refused.code, 1);
    assert.match(refused.stderr, /--host with one of: test-host/);
    await other.ok(["restore", "--all", "--host", "test-host", "--yes"]);
    assert.deepEqual(await other.running(), running.filter((name) => name.includes("-")));
    await assertGuestsReachTheTunnel(other);
    assert.equal(await other.docker("logs", "shop-app-1"), "ready");
    assert.equal((await other.inspect("shop-off-1")).State.Running, false);
    assert.equal(await other.readFile(`${other.volumePath("shop_archive")}/letter`), "old\n");
  });
});
