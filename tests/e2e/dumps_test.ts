import assert from "node:assert/strict";
import { Host, sql, startPostgres, waitFor } from "../rig/mod.ts";

const DIGEST = "select count(*), md5(string_agg(a::text, '' order by aid)) from pgbench_accounts a";

Deno.test("database dumps", async (t) => {
  await using host = await Host.start();
  await startPostgres(host, "shop");
  await host.init();
  const backUp = async (dump: object) => {
    await host.writeConfig({ units: { shop: { live: true, skip_sources: ["data"], dump } } });
    return host.run(["backup", "--unit", "shop"]);
  };
  const snapshots = async () =>
    JSON.parse(await host.kopia("snapshot", "list", "--all", "--json", "--incomplete")).length;

  await t.step("PostgreSQL is saved with no downtime, and its dump loads into a fresh server", async () => {
    const { StartedAt } = (await host.inspect("shop-db-1")).State;
    const { code, stderr } = await backUp({ db: "postgres" });
    assert.equal(code, 0, stderr);
    assert.equal((await host.inspect("shop-db-1")).State.StartedAt, StartedAt);
    await host.ok(["restore", "--unit", "shop", "--to", "/root/out"]);
    await host.docker("run", "--detach", "--name=fresh-db-1", "postgres:15");
    await waitFor(() => sql(host, "select 1", "fresh"));
    await host.sh("docker exec -i fresh-db-1 psql --quiet </root/out/shop/dumps/shop-db-1.sql");
    assert.match(await sql(host, DIGEST, "fresh"), /^100000\|/);
    assert.equal(await sql(host, DIGEST, "fresh"), await sql(host, DIGEST));
  });

  await t.step(
    "a dump that fails, even inside a pipe, or prints nothing fails the unit and leaves no part",
    async () => {
      const before = await snapshots();
      const dumps = {
        "seq 500000; echo disk on fire >&2; exit 3": /exited with 3: disk on fire/,
        "false | gzip": /exited with 1/,
        "true": /printed nothing/,
        "mongodb": /has no mongodump/,
      };
      for (const [app, reason] of Object.entries(dumps)) {
        const { code, stderr } = await backUp({ app });
        assert.equal(code, 1);
        assert.match(stderr, reason);
      }
      assert.equal(await snapshots(), before);
    },
  );
});
