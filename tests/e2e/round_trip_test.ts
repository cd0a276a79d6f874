import assert from "node:assert/strict";
import { describeTree, Host } from "../rig/mod.ts";

const STACK = `
services:
  store:
    image: busybox
    env_file: store.env
    environment: { GREETING: "\${GREETING}" }
    volumes: [data:/data, ./uploads:/uploads, "./store.conf:/etc/store.conf:ro", /anonymous]
    networks:
      back: { ipv4_address: 172.30.5.10, aliases: [warehouse] }
    healthcheck: { test: [CMD, test, -f, /etc/store.conf], interval: 200ms }
    restart: unless-stopped
  web:
    image: busybox
    command: [idle, httpd -f -h /site]
    ports: ["8080:80"]
    volumes: [/opt/site:/site, shelf:/shelf]
    networks: [back, default]
    depends_on:
      store: { condition: service_healthy }
volumes:
  data: { labels: { purpose: orders } }
  shelf: { driver_opts: { type: none, o: bind, device: /opt/shelf } }
networks:
  back:
    labels: { zone: inner }
    ipam: { config: [{ subnet: 172.30.5.0/24 }] }
`;
const FILES = {
  "compose.override.yaml": "services: { web: { labels: { tier: front } } }\n",
  ".env": "GREETING=hello\n",
  "store.env": "API_TOKEN=only-for-this-test\n",
  "store.conf": "shelves = 3\n",
  "uploads/photo": "a photo\n",
};
const RUNNING = ["lone", "shop-store-1", "shop-web-1"];

async function startShop(host: Host): Promise<void> {
  await host.sh("mkdir -p /opt/site /opt/shelf; echo open >/opt/site/index.html; echo book >/opt/shelf/book");
  await host.composeUp("shop", STACK, FILES);
  await host.docker("exec", "shop-store-1", "sh", "-c", "echo nameless >/anonymous/note");
  await host.docker("run", "--detach", "--name=lone", "--volume=notes:/notes", "busybox");
  await host.docker("create", "--name=resting", "--volume=archive:/archive", "busybox");
  await host.sh(`echo note >${host.volumePath("notes")}/note; echo old >${host.volumePath("archive")}/old
    cd ${host.volumePath("shop_data")}; mkdir -p orders/2025 empty cache; seq 100000 >orders/2025/list; : >nothing
    echo secret >'orders/with space'; chmod 640 'orders/with space'; chown -R 70:71 orders .; ln -s orders/2025 latest
    echo warm >cache/page`);
}

Deno.test("a host's stacks and lone containers are backed up and restored", async (t) => {
  await using host = await Host.start();
  await Promise.all([startShop(host), host.init({ backup: { exclude_patterns: ["*.log"] } })]);
  const data = host.volumePath("shop_data");
  const paths = [
    data,
    host.volumePath("notes"),
    host.volumePath("archive"),
    "/srv/shop/uploads",
    "/srv/shop/store.conf",
  ]
    .concat("/opt/site", "/opt/shelf");
  // Kopia gives a symbolic link its time in microseconds.
  await host.sh(`touch --no-dereference --date=2025-01-01 ${data}/latest`);
  const describe = (where: Host) => Promise.all(paths.map((path) => describeTree(where, path)));
  const saved = await describe(host);

  await t.step("the backup covers every unit and leaves running what ran", async () => {
    const { success, units } = await host.json(["backup"]);
    assert.equal(success, true);
    assert.deepEqual(units.map((unit: { unit: string }) => unit.unit).sort(), ["lone", "resting", "shop"]);
    assert.deepEqual(await host.running(), RUNNING);
    assert.deepEqual(await describe(host), saved);
  });

  await t.step("bare Kopia restores a volume's files", async () => {
    const snapshots = JSON.parse(await host.kopia("snapshot", "list", "--all", "--json", "--tags=volume:shop_data"));
    assert.equal(snapshots.length, 1);
    await host.kopia("restore", snapshots[0].id, "/srv/bare");
    const ignore = ["mtime" as const]; // Bare Kopia gives a directory the time of its newest file.
    assert.deepEqual(await describeTree(host, "/srv/bare", { ignore }), await describeTree(host, data, { ignore }));
  });

  await using empty = await Host.start({ repository: host.repository });
  await empty.init();

  await t.step("a dry run on an empty engine changes nothing", async () => {
    assert.match((await empty.ok(["restore", "--all", "--dry-run"])).stdout, /shop_data/);
    assert.equal(await empty.sh("docker ps -aq; docker volume ls -q; ls /srv"), "");
  });

  await t.step("an empty engine gets the data, the Compose files and the containers as they ran", async () => {
    await empty.ok(["restore", "--all", "--yes"]);
    assert.deepEqual(await empty.running(), RUNNING);
    assert.equal((await empty.inspect("resting")).State.Running, false);
    assert.deepEqual(await describe(empty), saved);
    for (const [name, content] of Object.entries({ "compose.yaml": STACK, ...FILES })) {
      assert.equal(await empty.readFile(`/srv/shop/${name}`), content);
    }
    const inStore = "echo $GREETING $API_TOKEN $(cat /anonymous/note)";
    assert.equal(await empty.docker("exec", "shop-store-1", "sh", "-c", inStore), "hello only-for-this-test nameless");
    const store = await empty.inspect("shop-store-1");
    assert.deepEqual([store.State.Health.Status, store.HostConfig.RestartPolicy.Name], ["healthy", "unless-stopped"]);
    assert.equal(await empty.sh("curl -fsS --retry 9 --retry-all-errors localhost:8080"), "open");
  });

  await t.step("volumes and networks keep their options, labels, subnets, addresses and aliases", async () => {
    const definitions = (where: Host) =>
      where.sh(`docker volume inspect -f '{{.Driver}} {{printf "%v" .Options}} {{json .Labels}}' shop_data shop_shelf
        docker network inspect -f '{{.Driver}} {{(index .IPAM.Config 0).Subnet}} {{json .Labels}}' shop_back`);
    assert.equal(await definitions(empty), await definitions(host));
    assert.match(await empty.docker("exec", "shop-web-1", "ping", "-c1", "warehouse"), /from 172\.30\.5\.10/);
    const { NetworkSettings } = await empty.inspect("shop-web-1");
    assert.deepEqual(Object.keys(NetworkSettings.Networks).sort(), ["shop_back", "shop_default"]);
  });

  await t.step("docker compose up -d then recreates and restarts nothing", async () => {
    const identities = () => empty.docker("inspect", "--format={{.Id}} {{.State.StartedAt}}", ...RUNNING);
    const before = await identities();
    await empty.compose("shop", "up", "--detach");
    assert.equal(await identities(), before);
  });

  await t.step("a rollback leaves no stale file, and keeps what the backup excludes", async () => {
    await host.sh(`cd ${data}; echo new >stale; mkdir -p later/deeper; echo changed >orders/2025/list; rmdir empty
      echo kept >orders/today.log; chmod 777 cache; rm latest; echo stale >/srv/shop/uploads/stale
      echo 'shelves = 0' >/srv/shop/store.conf; rm /opt/site/index.html; echo more >/opt/shelf/more
      echo untouched >${host.volumePath("notes")}/later`);
    const containers = await host.docker("ps", "--quiet");
    await host.ok(["restore", "--unit", "shop", "--yes"]);
    assert.equal(await host.docker("ps", "--quiet"), containers);
    assert.equal(await host.docker("exec", "shop-store-1", "cat", "/data/orders/today.log"), "kept");
    assert.equal(await host.docker("exec", "shop-store-1", "cat", "/etc/store.conf"), "shelves = 3");
    assert.equal(await host.docker("exec", "lone", "cat", "/notes/later"), "untouched");

    const contents = (trees: typeof saved) =>
      trees.map((tree) =>
        Object.entries(tree).filter(([name]) => name !== "orders/today.log")
          .map(([name, entry]) => [name, entry.type === "d" ? { ...entry, mtime: "" } : entry])
      );
    await host.sh(`rm ${host.volumePath("notes")}/later`);
    assert.deepEqual(contents(await describe(host)), contents(saved));
  });
});
