import assert from "node:assert/strict";
import { Host, POSTGRES_PASSWORD, sql, startPostgres, waitFor } from "../rig/mod.ts";

/** Every pgbench transaction adds the same amount to each of these. */
const SUMS = `select (select sum(abalance) from pgbench_accounts), (select sum(tbalance) from pgbench_tellers),
  (select sum(bbalance) from pgbench_branches), (select sum(delta) from pgbench_history)`;

const transactions = async (host: Host) => Number(await sql(host, "select count(*) from pgbench_history"));

Deno.test("PostgreSQL under pgbench comes back whole on a second, empty engine", async () => {
  await using host = await Host.start();
  await Promise.all([startPostgres(host), host.init()]);
  const load = host.start(["docker", "exec", "shop-db-1", "pgbench", "--client=4", "--rate=200", "--time=600"]);
  await waitFor(async () => await transactions(host) > 100);
  assert.ok(load.running, load.stderr);

  const { units: [unit] } = await host.json(["backup"]);
  assert.deepEqual([unit.unit, unit.success, unit.errors], ["shop", true, []]);
  assert.deepEqual(await host.running(), ["shop-app-1", "shop-db-1"]);
  // The stop ended the load, so the original now holds exactly what was committed before the window.
  assert.notEqual((await load.result).code, 0);
  const [committed, sums] = [await transactions(host), await sql(host, SUMS)];

  await using empty = await Host.start({ repository: host.repository, images: ["busybox", "postgres"] });
  await empty.init();
  await empty.ok(["restore", "--all", "--yes"]);
  assert.deepEqual(await empty.running(), ["shop-app-1", "shop-db-1"]);
  assert.equal((await empty.inspect("shop-db-1")).State.Health.Status, "healthy");
  assert.doesNotMatch((await empty.exec(["docker", "logs", "shop-db-1"])).stderr, /not properly shut down/);

  await empty.docker("exec", "shop-db-1", "pg_amcheck", "--install-missing", "--heapallindexed", "--parent-check");
  assert.equal(await transactions(empty), committed);
  assert.equal(await sql(empty, SUMS), sums);
  assert.equal(new Set(sums.split("|")).size, 1, `The balances disagree: ${sums}`);
  assert.equal(await empty.docker("exec", "shop-db-1", "printenv", "POSTGRES_PASSWORD"), POSTGRES_PASSWORD);
});
