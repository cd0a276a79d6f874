import assert from "node:assert/strict";
import { assertNothingLeft, containerStates } from "../rig/aftermath.ts";
import { HostPair } from "../rig/host-pair.ts";
import { describeTree, type Host, needTools, sql, startPostgres, waitFor } from "../rig/mod.ts";

await needTools("compose", "sshd");

async function move(host: Host, unit: string, ...flags: string[]) {
  const to = host.hostname === "old-host" ? "new-host" : "old-host";
  const { code, stdout, stderr } = await host.run([
    "move",
    `--unit=${unit}`,
    `--to=${to}`,
    "--yes",
    "--json",
    ...flags,
  ]);
  return { code, stderr, ...stdout && JSON.parse(stdout).units[0] };
}

async function pointsByHost(host: Host): Promise<string[]> {
  return JSON.parse(await host.kopia("snapshot", "list", "--all", "--json"))
    .filter(({ tags }) => ["recipe", "round"].includes(tags["tag:type"]))
    .map(({ source, tags }) => `${source.host} ${tags["tag:type"]}`);
}

Deno.test("PostgreSQL moves under pgbench, and no committed transaction is lost", async (t) => {
  await using pair = await HostPair.start();
  const { old, fresh } = pair;
  await startPostgres(old);
  await old.docker("update", "--restart=always", "shop-db-1");
  await pair.init();
  await old.ok(["backup"]);
  const [before] = (await old.json(["list", "--snapshots"])).restore_points;

  await t.step("every transaction that a client saw committed is on the new host", async () => {
    const address = (await old.inspect("shop-db-1")).NetworkSettings.Networks.shop_default.IPAddress;
    await old.sh(`mkdir -m 777 /var/log/bench; docker run -d --name load -l kopi-docka.skip=true --network host \
      -v /var/log/bench:/log -w /log -e PGPASSWORD=rig-database-password postgres:15 \
      pgbench --host=${address} --no-vacuum --client=4 --rate=100 --time=3000 --log`);
    await waitFor(async () => Number(await sql(old, "select count(*) from pgbench_history")) > 50);
    const { code, runs_on, rounds, stderr } = await move(old, "shop");
    assert.deepEqual([code, runs_on, rounds > 0], [0, "new-host", true], stderr);
    await old.sh("docker wait load; docker rm load");
    const seen = Number(await old.sh("cat /var/log/bench/* | grep -cE '^[0-9]+ [0-9]+ [0-9]+ '"));
    const there = Number(await sql(fresh, "select count(*) from pgbench_history"));
    assert.ok(seen > 500 && there >= seen && there <= seen + 4, `${seen} were committed, and ${there} are there`);
    await fresh.docker("exec", "shop-db-1", "pg_amcheck", "--install-missing", "--heapallindexed");
    const deaths = await old.docker(
      "events",
      "--since=0",
      "--until=0s",
      "--filter=container=shop-db-1",
      "--filter=event=die",
    );
    assert.ok(deaths.split("\n").length <= 2, "it was stopped once by the backup, and once by the move");
    assert.deepEqual(await containerStates(old), {
      "shop-db-1": "exited, restart no",
      "shop-app-1": "exited, restart no",
    });
    assert.deepEqual(await containerStates(fresh), {
      "shop-db-1": "running, restart always",
      "shop-app-1": "running, restart no",
    });
    assert.ok(await old.exists(`${old.volumePath("shop_data")}/PG_VERSION`));
  });

  await t.step("its history is the new host's, and the old host neither saves nor misses it", async () => {
    assert.deepEqual(await pointsByHost(old), ["new-host recipe", "new-host recipe"]);
    await old.writeConfig({ alerting: { missed_backup: { max_age_hours: 1 } } });
    const backup = await old.json(["backup"]);
    assert.deepEqual([backup.units, backup.warnings], [[], []]);
    assert.deepEqual((await old.json(["status"])).units.map(({ state }) => state), ["moved"]);
    assert.deepEqual((await fresh.json(["status"])).units.map(({ state }) => state), ["ok"]);
    const saved = await fresh.json(["backup"]);
    assert.deepEqual(saved.units[0].warnings, []);
    await fresh.ok(["verify"]);
    await fresh.ok(["drill", `--at=${before.backup_id}`]);
    assert.match((await move(old, "shop")).stderr, /shop is on new-host; what is here is older/);
  });
});

const STACK = `
services:
  app:
    image: busybox
    restart: unless-stopped
    command: [sh, -c, "[ ! -e /flags/broken ] || { echo no licence; exit 7; }; exec idle"]
    ports: ["8080:80"]
    volumes: [./files:/files, /mnt/media:/media, /var/log/flags:/flags, cache:/cache]
    labels: { kopi-docka.libraries: /media, kopi-docka.skip_sources: cache }
volumes: { cache: {} }
`;

Deno.test("a move that cannot work, and a move back", async (t) => {
  await using pair = await HostPair.start();
  const { old, fresh } = pair;
  await old.sh(`mkdir -p /srv/app/files/many /mnt/media /var/log/flags; echo film >/mnt/media/film
    cd /srv/app/files/many; seq 2100 | xargs touch`);
  await old.composeUp("app", STACK);
  await pair.init();
  const { StartedAt } = (await old.inspect("app-app-1")).State;
  const isUntouched = async () => assert.equal((await old.inspect("app-app-1")).State.StartedAt, StartedAt);

  await t.step("each obstacle is named, and nothing stops or travels", async () => {
    await fresh.sh(
      "docker run -d --name other -p 8080:80 busybox; mkdir -p /srv/app/files /mnt/media/lost+found; touch /srv/app/{files/theirs,compose.yaml}",
    );
    const { code, obstacles } = await move(old, "app", "--dry-run");
    assert.equal(code, 1);
    assert.deepEqual(obstacles.map((text: string) => text.replace("On new-host: ", "")), [
      "/srv/app/files holds data already",
      "app-app-1 needs /var/log/flags, which does not travel",
      "The volume app_cache does not travel, and is not there",
      "/srv/app/compose.yaml is there already, with other contents",
      "Port 8080/tcp of app-app-1 is taken by container other",
    ]);
    assert.equal((await move(old, "app")).code, 1);
    await fresh.sh("docker rm -f other; docker volume create app_cache; rm -r /srv/app; mkdir /var/log/flags");
    await fresh.mountNew("ext4", "/mnt/small", 16);
    await old.sh("head -c 30M /dev/zero >/mnt/media/large");
    assert.match((await move(old, "app", "--map=/mnt/media=/mnt/small/media")).stderr, /has room for/);
    await old.sh("rm /mnt/media/large");
    assert.match((await move(old, "app", "--ssh=ssh -p 23")).stderr, /no link to new-host.*Connection refused/);
    assert.match((await move(old, "app", "--skip-source=nothing")).stderr, /"nothing" is no source of app/);
    const other = await fresh.writeConfig(
      { kopia: { kopia_params: `filesystem --path ${fresh.shared}/other` } },
      "/etc/other.json",
    );
    await fresh.ok(["--config", other, "init"]);
    assert.match((await move(old, "app", `--remote=kopi-docka --config ${other}`)).stderr, /uses another repository/);
    await isUntouched();
    assert.deepEqual(await pointsByHost(old), []);
  });

  const elsewhere = "--map=/srv/app=/opt/app";
  await t.step("a unit that does not come up there is stopped there, and runs here again", async () => {
    await fresh.sh("touch /var/log/flags/broken");
    const { code, runs_on, stderr } = await move(old, "app", elsewhere);
    assert.deepEqual([code, runs_on], [1, "old-host"], stderr);
    assert.match(stderr, /did not come up on new-host, and runs here again/);
    await fresh.ok(["resume"]);
    assert.deepEqual(await containerStates(fresh), { "app-app-1": "exited, restart no" });
    assert.deepEqual(await containerStates(old), { "app-app-1": "running, restart unless-stopped" });
    assert.deepEqual((await fresh.json(["backup"])).units, []);
    assert.deepEqual(await pointsByHost(old), ["old-host recipe"]);
  });

  await t.step("the next try takes its files, its library and its Compose file to their new places", async () => {
    await fresh.sh("rm /var/log/flags/broken");
    await old.sh("echo later >/srv/app/files/later; echo sequel >/mnt/media/sequel");
    const { code, stderr } = await move(old, "app", elsewhere);
    assert.equal(code, 0, stderr);
    assert.deepEqual(await describeTree(fresh, "/opt/app/files"), await describeTree(old, "/srv/app/files"));
    assert.equal(await fresh.docker("exec", "app-app-1", "cat", "/media/film", "/media/sequel"), "film\nsequel");
    assert.equal(await fresh.readFile("/opt/app/compose.yaml"), STACK);
    assert.match((await fresh.run(["restore", "--undo", "--yes"])).stderr, /no restore to undo/);
  });

  await t.step("the move back leaves the unchanged files where they are", async () => {
    const inodes = () => old.sh("stat -c %i /srv/app/files/many/*");
    const before = await inodes();
    await fresh.sh("echo changed >/opt/app/files/later; rm /mnt/media/film");
    const { code, stderr } = await move(fresh, "app", "--map=/opt/app=/srv/app");
    assert.equal(code, 0, stderr);
    assert.equal(await old.docker("exec", "app-app-1", "sh", "-c", "cat /files/later; ls /media"), "changed\nsequel");
    assert.equal(await inodes(), before);
    assert.deepEqual(await containerStates(old), { "app-app-1": "running, restart unless-stopped" });
    assert.deepEqual(new Set(await pointsByHost(old)), new Set(["old-host recipe"]));
    assert.deepEqual((await old.json(["backup"])).units.map(({ success, warnings }) => [success, warnings]), [[
      true,
      [],
    ]]);
    await old.ok(["verify"]);
    for (const host of [old, fresh]) await assertNothingLeft(host);
  });

  await t.step("with the other host gone, its owner can start it again", async () => {
    await old.docker("rm", "--force", "app-app-1");
    assert.deepEqual(await fresh.json(["move", "--reclaim", "--unit=app", "--yes"]), { started: ["app-app-1"] });
    assert.deepEqual(await containerStates(fresh), { "app-app-1": "running, restart unless-stopped" });
  });
});
