// A server's life: the package, the wizard, the timer, and two power cuts under a busy PostgreSQL.
import assert from "node:assert/strict";
import { assertNothingLeft } from "../rig/aftermath.ts";
import { Guest } from "../rig/guest.ts";
import { CHECKOUT, CONFIG_FILE, POSTGRES_STACK, sql, startPostgres, Terminal, waitFor } from "../rig/mod.ts";
import { pick, reply } from "../rig/wizard.ts";
import { BACKUP_SERVICE, cutPowerInSwap, PATIENCE_SECONDS, resumedAtBoot, runService } from "./service.ts";

const STACK = ["shop-app-1", "shop-db-1"];

/** Commits numbered rows until the database goes. The test hears of each commit, so a power cut loses no receipt. */
async function startOrders(guest: Guest): Promise<() => Promise<number[]>> {
  const psql = ["docker", "exec", "--interactive", "shop-db-1", "psql", "--quiet", "--no-align", "--tuples-only"];
  const client = guest.start(psql, { input: "insert into orders default values returning id \\watch 0.2\n" });
  const bench = guest.start(["docker", "exec", "shop-db-1", "pgbench", "--client=2", "--rate=10", "--time=800"]);
  const receipts = () => client.stdout.match(/^\d+(?=\n)/gm)?.map(Number) ?? [];
  await waitFor(() => receipts().length >= 10, () => `orders: ${client.stderr}`);
  assert.ok(bench.running, bench.stderr);
  return async () => (await Promise.all([client.result, bench.result]), receipts());
}

/** The orders, once the stack runs and its database is whole. */
async function checkedOrders(guest: Guest): Promise<number[]> {
  assert.deepEqual(await guest.running(), STACK);
  await guest.waitUntilHealthy();
  await guest.docker("exec", "shop-db-1", "pg_amcheck", "--install-missing", "--schema=public");
  const balances = await sql(
    guest,
    `select (select sum(abalance) from pgbench_accounts), (select sum(tbalance) from pgbench_tellers),
      (select sum(bbalance) from pgbench_branches)`,
  );
  assert.equal(new Set(balances.split("|")).size, 1, `The balances disagree: ${balances}`);
  return (await sql(guest, "select id from orders order by id")).split("\n").map(Number);
}

function assertHolds(orders: number[], receipts: number[]): void {
  assert.deepEqual(receipts.filter((id) => !orders.includes(id)), [], "committed rows are lost");
}

Deno.test("a server with PostgreSQL", async (t) => {
  const building = new Deno.Command(`${CHECKOUT}/scripts/build`, { args: ["--release", Deno.build.arch] }).spawn();
  assert.ok((await building.status).success);
  await using guest = await Guest.start({ installed: false });
  // No container has a restart policy, so only kopi-docka can bring them back after a boot.
  await startPostgres(guest, "shop", POSTGRES_STACK.replace("interval: 500ms", "interval: 5s"));
  await sql(guest, "create table orders (id serial primary key)");
  let saved: number[] = [];

  await t.step("apt installs the package, and the wizard makes a repository and starts the timer", async () => {
    await guest.sh(`apt-get install --yes ${CHECKOUT}/dist/release/kopi-docka_*.deb`);
    guest.program = "/usr/bin/kopi-docka";
    await guest.ok(["version"]);
    const terminal = await Terminal.open(guest, "kopi-docka setup");
    await pick(terminal, "Where should the backups go?", "A directory");
    await reply(terminal, "Directory", guest.repository);
    await pick(terminal, "A password", "Type my own");
    await reply(terminal, "New password", "typed by hand");
    await reply(terminal, "The same again", "typed by hand");
    await pick(terminal, "Back up now?", "No");
    await pick(terminal, "Write a recovery bundle", "No");
    await pick(terminal, "Back up every night?", "Yes");
    assert.equal(await terminal.exitCode(), 0, await terminal.screen({ history: true }));
    assert.equal(await guest.property("kopi-docka.timer", "ActiveState"), "active");
    // So that no run of the timer's own gets between the steps.
    await guest.ok(["write-units", "--on-calendar", "2099-01-01"]);
    await guest.sh("systemctl daemon-reload; systemctl restart kopi-docka.timer; systemctl stop kopi-docka-look.timer");
  });

  await t.step("the timer's service makes a cold point under load", async () => {
    const endOrders = await startOrders(guest);
    assert.match(await runService(guest), /^shop .* ok$/m);
    const receipts = await endOrders();
    assertHolds(saved = await checkedOrders(guest), receipts);
    const { restore_points: points } = await guest.json(["list", "--snapshots"]);
    assert.deepEqual(points.map(({ unit, consistency }) => [unit, consistency]), [["shop", "cold"]]);
  });

  await t.step("after a power cut in the window, the boot starts the stack, with every committed row", async () => {
    const config = await guest.readFile(CONFIG_FILE);
    const hooks = { before_source: { command: "touch /run/kopi-docka/in-window; sleep 250" } };
    await guest.writeFile(CONFIG_FILE, config.replace('"backup": {', `$& "hooks": ${JSON.stringify(hooks)},`), 0o600);
    await guest.sh("sync");
    const endOrders = await startOrders(guest);
    await guest.sh(`systemctl start --no-block ${BACKUP_SERVICE}`);
    await guest.sh("until [ -e /run/kopi-docka/in-window ]; do sleep 1; done", { timeoutSeconds: PATIENCE_SECONDS });
    await guest.cutPower();
    const receipts = await endOrders();

    await guest.powerOn();
    assert.match(await resumedAtBoot(guest), /Starting what an interrupted backup stopped/);
    assertHolds(await checkedOrders(guest), [...saved, ...receipts]);
    assert.equal(await guest.property("kopi-docka.timer", "ActiveState"), "active");
    await guest.writeFile(CONFIG_FILE, config, 0o600);
    await guest.sh("sync");
  });

  await t.step("after a power cut in a swap, the boot finishes the restore, and its undo has every row", async () => {
    const endOrders = await startOrders(guest);
    await cutPowerInSwap(guest, "shop", guest.volumePath("shop_data"), 10);
    const receipts = await endOrders();

    await guest.powerOn();
    assert.match(await resumedAtBoot(guest), /Finishing an interrupted restore/);
    assert.deepEqual(await checkedOrders(guest), saved);
    await guest.ok(["restore", "--undo", "--yes"]);
    assertHolds(await checkedOrders(guest), [...saved, ...receipts]);
  });

  await t.step("the next backup succeeds, and nothing is left over", async () => {
    assert.match(await runService(guest), /^shop .* ok$/m);
    await assertNothingLeft(guest);
    assert.deepEqual(await guest.running(), STACK);
  });
});
