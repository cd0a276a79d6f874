// What is particular to today's engines: the containerd image store, newer settings, and network cards.
import assert from "node:assert/strict";
import { Checkpoints } from "../rig/checkpoints.ts";
import { Host } from "../rig/mod.ts";
import { logInToRegistry, REGISTRY, startRegistry } from "../rig/three-stacks.ts";

const emptyLike = (old: Host, engine = old.engine) => Host.start({ engine, images: [], repository: old.repository });
const storedImages = async (host: Host) =>
  JSON.parse(await host.kopia("snapshot", "list", "--all", "--json", "--tags=type:image")).length;

Deno.test("on the containerd store, only images that no registry has are uploaded, and only whole ones", async (t) => {
  await using old = await Host.start({ engine: "28" });
  const registry = `${old.shared}/registry`;
  const server = await startRegistry(old, registry);
  await logInToRegistry(old);
  // The loaded busybox has the same layer, so the pull skips it, and the store holds it only unpacked.
  await using pusher = await Host.start({ engine: "20.10" });
  await startRegistry(pusher, registry);
  await logInToRegistry(pusher);
  await pusher.sh(`printf 'FROM busybox\\nRUN echo pulled >/release\\n' | docker build -q -t ${REGISTRY}/site -
    docker push -q ${REGISTRY}/site`);
  await old.sh(`docker pull -q ${REGISTRY}/site; docker run -d --name=site -v site:/data ${REGISTRY}/site
    docker run -d --name=local -v local:/data busybox`);
  await old.init();

  await t.step("a registry that has said yes is not asked again", async () => {
    await old.ok(["backup"]);
    await server.kill("SIGTERM");
    const { units } = await old.json(["backup"]);
    assert.deepEqual([await storedImages(old), units.flatMap(({ warnings }) => warnings)], [1, []]);
  });

  await t.step("an archive without its layers is not stored, and that is said", async () => {
    await old.writeConfig({ backup: { images: "all" } });
    const { units: [site] } = await old.json(["backup", "--unit=site"]);
    assert.match(site.warnings.join(), /was not stored, and a restore will pull it: its archive lacks/);
    assert.equal(await storedImages(old), 1);
  });

  await t.step("both come back on an empty engine", async () => {
    await using host = await emptyLike(old);
    await startRegistry(host, registry);
    await logInToRegistry(host);
    await host.init();
    await host.ok(["restore", "--all", "--yes"]);
    assert.deepEqual([await host.running(), await host.docker("exec", "site", "cat", "/release")], [
      ["local", "site"],
      "pulled",
    ]);
  });

  await t.step("with no registry either, the unit fails", async () => {
    await old.sh("rm -r /var/lib/kopi-docka/registry-images");
    const { code, stderr } = await old.run(["backup", "--unit=site"]);
    assert.equal(code, 1);
    assert.match(stderr, /was not stored: its archive lacks/);
  });
});

Deno.test("on another processor, the registry comes before the stored build", async () => {
  await using old = await Host.start({ engine: "28" });
  await startRegistry(old, `${old.shared}/registry`);
  await logInToRegistry(old);
  await old.sh(`docker tag busybox ${REGISTRY}/site; docker push -q ${REGISTRY}/site
    docker run -d --name=site -v site:/data ${REGISTRY}/site`);
  await old.init({ backup: { images: "all" } });
  await old.ok(["backup"]);

  await using host = await emptyLike(old);
  await host.init();
  await using checkpoints = await Checkpoints.start(host);
  const plan = async () => (await host.json(["restore", "--all", "--dry-run"], { env: checkpoints.env })).units[0];
  checkpoints.version = { Arch: "riscv64" };
  assert.match((await plan()).notes.join(), /may not run on this processor/);
  await startRegistry(host, `${old.shared}/registry`);
  await logInToRegistry(host);
  assert.equal((await plan()).images[0].action, "pull");
  checkpoints.version = {};
  assert.equal((await plan()).images[0].action, "load");
});

Deno.test("the default route, an IPv6-only network and a mounted image come back", async (t) => {
  await using old = await Host.start({ engine: "28" });
  await old.sh("echo mounted >note; tar -c note | docker import - pages:1");
  await old.composeUp(
    "site",
    `
services:
  web:
    image: busybox
    networks: { a: {}, b: { gw_priority: 5 }, six: {} }
    volumes: [data:/data, { type: image, source: "pages:1", target: /pages }]
volumes: { data: {} }
networks:
  a: { ipam: { config: [{ subnet: 10.1.0.0/24 }] } }
  b: { ipam: { config: [{ subnet: 10.2.0.0/24 }] } }
  six: { enable_ipv4: false, enable_ipv6: true, ipam: { config: [{ subnet: "fd00:6::/64" }] } }
`,
  );
  const look = (host: Host) =>
    host.docker("exec", "site-web-1", "sh", "-c", "ip -4 route | cut -d' ' -f1-3 | sed 's/ dev.*//'; cat /pages/note");
  const before = await look(old);
  assert.match(before, /^default via 10.2.0.1\n10.1.0.0\/24\n10.2.0.0\/24\nmounted$/);
  await old.init();
  await old.ok(["backup"]);

  await t.step("on an empty engine, where a rollback and a drill then work", async () => {
    await using host = await emptyLike(old);
    await host.init();
    await host.ok(["restore", "--all", "--yes"]);
    assert.equal(await look(host), before);
    const { units: [plan] } = await host.json(["restore", "--all", "--dry-run"]);
    assert.deepEqual(plan.containers.map(({ action }) => action), ["keep"]);
    await host.ok(["drill", "--check", "grep mounted /pages/note"]);
  });

  await t.step("an engine that cannot mount an image is refused before anything changes", async () => {
    await using host = await emptyLike(old, "26.1");
    await host.init();
    const { code, stdout } = await host.run(["restore", "--all", "--dry-run"]);
    assert.equal(code, 1);
    assert.match(stdout, /mounts an image at \/pages, which takes Engine 28/);
    assert.match(stdout, /site_six was IPv6 only/);
  });
});

Deno.test("a missing network card is an obstacle, and can be mapped", async () => {
  const addCard = (host: Host, name: string) =>
    host.sh(`ip link add ${name} type veth peer name peer; ip link set ${name} up`);
  await using old = await Host.start({ engine: "28" });
  await addCard(old, "eth0");
  await old.composeUp(
    "dns",
    `
services:
  app:
    image: busybox
    networks: { default: { priority: 9 }, lan: { mac_address: "02:42:aa:bb:cc:03" } }
    volumes: [data:/data]
volumes: { data: {} }
networks: { lan: { driver: macvlan, driver_opts: { parent: eth0 }, ipam: { config: [{ subnet: 192.0.2.0/24 }] } } }
`,
  );
  await old.init();
  await old.ok(["backup"]);

  await using host = await emptyLike(old);
  await addCard(host, "enp1s0");
  await host.init();
  const { code, stdout } = await host.run(["restore", "--all", "--dry-run"]);
  assert.equal(code, 1);
  assert.match(stdout, /dns_lan needs the network card eth0/);
  await host.ok(["restore", "--all", "--yes", "--map-card", "eth0=enp1s0"]);
  assert.match(await host.docker("exec", "dns-app-1", "ip", "link"), /02:42:aa:bb:cc:03/);
  const mac = async () => (await host.inspect("dns-app-1")).NetworkSettings.Networks.dns_default.MacAddress;
  const madeUp = await mac();
  await host.docker("restart", "dns-app-1");
  assert.notEqual(await mac(), madeUp, "an address that the engine made up is not pinned");
});

Deno.test("a setting that only an API newer than ours shows is named at backup time", async () => {
  await using host = await Host.start({ engine: "28" });
  await host.docker("run", "-d", "--name=app", "-v", "data:/data", "busybox");
  await host.init();
  await using checkpoints = await Checkpoints.start(host);
  checkpoints.version = { ApiVersion: "1.99" };
  checkpoints.rewrite = [
    /^GET \/v1.99\/containers\/\w+\/json/,
    ({ HostConfig }) => Object.assign(HostConfig, { Later: 1, Unused: 0 }),
  ];
  const { units: [app] } = await host.json(["backup"], { env: checkpoints.env });
  assert.deepEqual(app.left_out.map(({ what }) => what), ["HostConfig.Later of app"]);
});

Deno.test("a Podman that is too old for a restore gets a warning at backup time", async () => {
  await using host = await Host.start();
  await host.init();
  await using checkpoints = await Checkpoints.start(host);
  checkpoints.version = { Version: "4.3.1", Components: [{ Name: "Podman Engine" }] };
  assert.match((await host.json(["backup"], { env: checkpoints.env })).warnings.join(), /is Podman/);
});
