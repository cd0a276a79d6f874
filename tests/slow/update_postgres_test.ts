import assert from "node:assert/strict";
import { Host, needTools, sql } from "../rig/mod.ts";
import { RECEIVER, startHttpReceiver } from "../rig/receivers.ts";
import { APP, openRegistry, release, releaseIn } from "../rig/releases.ts";

await needTools("compose", "registry");

const STACK = `
x-app: &app { image: "${APP}", environment: { PGHOST: db, PGPASSWORD: postgres } }
services:
  db:
    image: postgres:15
    restart: always
    volumes: [data:/var/lib/postgresql/data]
    healthcheck: { test: [CMD, pg_isready, -q], interval: 300ms, retries: 400 }
  migrate:
    <<: *app
    command: [/start, migrate]
    depends_on: { db: { condition: service_healthy } }
  app:
    <<: *app
    restart: always
    ports: ["8081:80"]
    depends_on: { migrate: { condition: service_completed_successfully } }
volumes: { data: {} }
`;

/** The app takes orders all the time, and logs each that the database has confirmed. */
const script = (migration: string, before = "") => `
[ "$1" != migrate ] || exec psql -v ON_ERROR_STOP=1 -c "${migration}"
${before}
trap 'exit 0' TERM
while :; do psql -qAtc 'insert into orders default values returning id' 2>/dev/null; sleep 0.05; done`;

const CHECK = `[ "$(psql -Atc 'select count(*) from orders where id <= 100')" = 100 ]`;

Deno.test("updates of a stack with PostgreSQL, from a real registry", async (t) => {
  await using host = await Host.start({ images: ["postgres"] });
  await openRegistry(host);
  const publish = (number: number, migration: string, before?: string) =>
    release(host, number, { from: "postgres:15", script: script(migration, before) });
  await publish(
    1,
    "create table orders (id serial); insert into orders select generate_series(1, 100); " +
      "select setval('orders_id_seq', 100)",
  );
  await host.composeUp("shop", STACK);
  const receiver = await startHttpReceiver(host);
  await host.init({
    units: { shop: { drill: { check: CHECK, check_in: "db", watch_seconds: 1 } } },
    update: { watch_seconds: 2 },
    backup: { images: "none" },
    notifications: { enabled: true, service: "webhook", url: `${RECEIVER}/hook`, on_success: false, verbose: true },
  });
  const update = async (...flags: string[]) => {
    const { code, stdout, stderr } = await host.run(["update", "--unit=shop", "--yes", "--json", ...flags]);
    return { code, stderr, ...JSON.parse(stdout).units[0] };
  };
  const stopsOf = async (name: string) =>
    (await host.docker("events", "--since=0", "--until=0s", `--filter=container=${name}`, "--filter=event=die"))
      .split("\n").filter(Boolean).length;
  const imageOfTag = () => host.docker("images", "--quiet", "--no-trunc", APP);

  await t.step("with nothing new, nothing stops", async () => {
    const { code, state, stderr } = await update();
    assert.deepEqual([code, state, await stopsOf("shop-db-1")], [0, "current", 0], stderr);
  });

  await t.step("a dry run names the new image, and pulls nothing", async () => {
    await publish(2, "alter table orders add column if not exists note text");
    const before = await host.docker("images", "--quiet");
    const { state, images } = await update("--dry-run");
    assert.deepEqual([state, images.map(({ reference }) => reference)], ["planned", [APP]]);
    assert.equal(await host.docker("images", "--quiet"), before);
  });

  await t.step("a good update is rehearsed with its migration, applied, and its point pinned", async () => {
    const { code, state, rehearsal, backup_id, stderr } = await update();
    assert.deepEqual([code, state, rehearsal?.check], [0, "updated", "passed"], stderr);
    assert.deepEqual(rehearsal.containers.filter(({ result }) => result === "not_drilled"), []);
    assert.equal(await releaseIn(host, "shop-app-1"), "2");
    assert.equal(await sql(host, "select count(note) from orders"), "0");
    const { restore_points } = await host.json(["list", "--snapshots"]);
    assert.deepEqual(restore_points.filter(({ pinned }) => pinned).map((each) => each.backup_id), [backup_id]);
  });

  await t.step("a migration that damages the data is caught in the rehearsal", async () => {
    await publish(3, "delete from orders where id < 50");
    const [app, tagged, since] = [await host.inspect("shop-app-1"), await imageOfTag(), Date.now() / 1000];
    const { code, state, errors, stderr } = await update();
    assert.deepEqual([code, state], [1, "rejected"], stderr);
    assert.match(errors[0], /failed in the rehearsal.*check/);
    const deaths = await host.docker(
      "events",
      `--since=${since}`,
      "--until=0s",
      "--filter=event=die",
      "--format={{.Actor.Attributes.name}}",
    );
    assert.deepEqual(deaths.split("\n").filter((name) => name.startsWith("shop-")).sort(), ["shop-app-1", "shop-db-1"]);
    assert.deepEqual([(await host.inspect("shop-app-1")).Id, await imageOfTag()], [app.Id, tagged]);
    assert.equal(await sql(host, "select count(*) from orders where id <= 100"), "100");
  });

  await t.step("those images are not tried again", async () => {
    const { StartedAt } = (await host.inspect("shop-db-1")).State;
    const { code, state, held_back } = await update();
    assert.deepEqual([code, state, held_back], [0, "current", [APP]]);
    assert.equal((await host.inspect("shop-db-1")).State.StartedAt, StartedAt);
  });

  await t.step("after a failure that shows only in production, every confirmed row is there", async () => {
    // A sandbox's processes are the first to go when memory runs out.
    const crash = `if [ "$(cat /proc/self/oom_score_adj)" != 1000 ]; then
      psql -c 'drop table if exists orders'; echo 'cannot reach the licence server'; exit 3; fi`;
    await publish(4, "select 1", crash);
    const [tagged, log] = [
      await imageOfTag(),
      host.start(["sh", "-c", `tail -n +1 -F ${(await host.inspect("shop-app-1")).LogPath}`]),
    ];
    const { code, state, rehearsal, log: lines, stderr } = await update();
    assert.deepEqual([code, state, rehearsal.faults], [1, "rolled_back", []], stderr);
    assert.ok(lines.includes("shop-app-1: cannot reach the licence server"), stderr);
    await log.kill();
    const confirmed = [...log.stdout.matchAll(/"log":"(\d+)\\n"/g)].map(([, id]) => id);
    assert.ok(confirmed.length > 20);
    assert.equal(await sql(host, `select count(*) from orders where id in (${confirmed})`), `${confirmed.length}`);
    assert.deepEqual([await releaseIn(host, "shop-app-1"), await imageOfTag()], ["2", tagged]);
    assert.equal((await host.inspect("shop-app-1")).HostConfig.RestartPolicy.Name, "always");
    assert.match((await receiver.take(2)).at(-1).body, /update FAILED.*licence server/s);
  });

  await t.step("days later the good update is undone, although every unused image was pruned", async () => {
    await host.docker("image", "prune", "--all", "--force");
    await host.sh(`rm -r ${host.shared}/registry/*`);
    await host.ok(["update", "--undo", "--unit=shop", "--yes"]);
    assert.equal(await releaseIn(host, "shop-app-1"), "1");
    assert.equal(await sql(host, "select count(*) from information_schema.columns where column_name = 'note'"), "0");
    assert.doesNotMatch(await host.docker("ps", "--all", "--format={{.Names}}"), /kopi-docka/);
    assert.match((await host.run(["update", "--undo", "--yes"])).stderr, /no update to undo/);
  });
});
