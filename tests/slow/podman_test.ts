import assert from "node:assert/strict";
import { Checkpoints } from "../rig/checkpoints.ts";
import { type Host, waitFor } from "../rig/mod.ts";
import { PodmanHost } from "../rig/podman.ts";

const STACK = `
services:
  db:
    image: busybox
    restart: unless-stopped
    volumes: [data:/data]
    networks: { inner: { ipv4_address: 10.77.0.9 } }
  web:
    image: busybox
    depends_on: [db]
    volumes: [./site:/site]
    networks: [inner, default]
  helper:
    image: busybox
    network_mode: service:db
volumes: { data: {} }
networks:
  inner: { ipam: { config: [{ subnet: 10.77.0.0/24 }] } }
`;

const PLAIN = `podman network create --disable-dns --subnet=10.78.0.0/24 quiet
  printf hush | podman secret create token -
  mkdir -p /srv/plain
  podman run -d --name=plain --restart=always --user=1000 --hostname=box --workdir=/data --init \\
    -v plain:/data -v /srv/plain:/host:ro --tmpfs=/scratch:size=1m -e 'GREETING=a b' -l team=x \\
    --network=quiet:ip=10.78.0.5,mac=02:00:00:00:00:05 -p 127.0.0.1:8080:80 --add-host=other:10.1.1.1 --dns=10.9.9.9 \\
    --memory=64m --cpus=0.5 --pids-limit=99 --ulimit=nofile=512:900 --shm-size=8m --umask=0027 \\
    --cap-add=NET_ADMIN --cap-drop=KILL --security-opt=no-new-privileges --sysctl=net.ipv4.ip_default_ttl=55 \\
    --secret=token,target=pass --secret=token,type=env,target=HIDDEN --stop-timeout=7 --stop-signal=SIGINT \\
    --health-cmd='["test","a b","=","a b"]' --health-interval=1h --log-opt=max-size=1mb busybox`;

const POD = `podman pod create --name=blog --hostname=blog-host -p 8081:80 --label=kind=pod
  podman run -d --pod=blog --name=blog-db --read-only -v blog:/data busybox
  podman run -d --pod=blog --name=blog-web --requires=blog-db -v blog:/www:ro busybox idle 'httpd -f -h /www'`;

/** All that Podman says of a container, but for what belongs to this one life of it. */
async function settingsOf(host: Host, name: string) {
  const [{ Id, Config, HostConfig, Mounts, EffectiveCaps }] = JSON.parse(
    await host.output(["podman", "inspect", name]),
  );
  for (const key of ["CreateCommand", "sdNotifyMode"]) delete Config[key];
  delete HostConfig.LogConfig.Path;
  // Two names for one driver.
  HostConfig.LogConfig.Type = HostConfig.LogConfig.Type.replace("k8s-file", "json-file");
  for (const list of [Config.Env, HostConfig.Binds]) list.sort();
  Mounts.sort((a, b) => a.Destination.localeCompare(b.Destination));
  const text = JSON.stringify({ Config, HostConfig, Mounts, EffectiveCaps });
  return JSON.parse(text.replaceAll(/[0-9a-f]{64}|(?<="ID":")\w+/g, "ID").replaceAll(Id.slice(0, 12), "ID"));
}

Deno.test("containers, a Compose stack and a pod on Podman", async (t) => {
  await using first = await PodmanHost.start();
  const { host, podman } = first;
  await host.composeUp("shop", STACK, { "site/index": "saved" });
  await host.sh([PLAIN, POD].join("\n"));
  const notes = ["plain", "blog", "shop_data"].map((volume) => `${host.volumePath(volume)}/note`);
  for (const path of notes) await host.writeFile(path, "saved");
  await host.init({ backup: { start_timeout: 2 } });
  const everyone = await host.running();
  const names = everyone.filter((name) => !name.endsWith("-infra"));
  const page = (on: Host) => on.sh("curl --silent --fail --retry 5 --retry-all-errors http://127.0.0.1:8081/note");

  await t.step("each is one unit and is saved cold, and the secret is named", async () => {
    const { units, warnings } = await host.json(["backup"]);
    assert.deepEqual(units.map(({ unit, consistency }) => `${unit} ${consistency}`), [
      "blog cold",
      "plain cold",
      "shop cold",
    ]);
    assert.deepEqual(units.flatMap(({ left_out }) => left_out.map(({ what }) => what)), ["secret token"]);
    assert.deepEqual([warnings, ...units.map(({ warnings }) => warnings)].flat(), []);
    assert.deepEqual(await host.running(), everyone);
  });

  await t.step("a pod comes back after a kill in its window", async () => {
    await using checkpoints = await Checkpoints.start(host);
    const backup = host.spawn(["backup", "--unit=blog"], { env: checkpoints.env });
    await checkpoints.once("before", /POST .*\/start/, () => backup.kill("SIGKILL"));
    await waitFor(async () => (await host.running()).join() === everyone.join(), "the watcher");
    await host.ok(["resume"]);
  });

  await t.step("a rollback keeps what has not changed, and makes anew what has", async () => {
    for (const path of notes) await host.writeFile(path, "later");
    await host.sh(
      `podman rm -f -t0 --depend blog-db; podman run -d --pod=blog --name=blog-db -e NEW=1 -v blog:/data busybox
      podman run -d --pod=blog --name=blog-web --requires=blog-db busybox`,
    );
    await host.writeFile("/srv/shop/compose.yaml", STACK.replace("restart: unless-stopped", "environment: [NEW=1]"));
    await host.compose("shop", "down");
    await host.compose("shop", "up", "--detach");
    const kept = await podman("inspect", "--format={{.Id}}", "plain");
    await host.ok(["restore", "--all", "--yes"]);
    for (const path of notes) assert.equal(await host.readFile(path), "saved");
    assert.deepEqual(await host.running(), everyone);
    assert.equal(
      await podman("inspect", "--format={{.Id}} {{.HostConfig.RestartPolicy.Name}}", "plain"),
      `${kept} always`,
    );
    assert.doesNotMatch(await podman("inspect", "blog-db", "shop-db-1"), /NEW=1/);
    assert.equal(await page(host), "saved");
  });

  await t.step("an undo brings the pod's containers back", async () => {
    await host.ok(["restore", "--undo", "--unit=blog", "--yes"]);
    assert.equal(await podman("exec", "blog-db", "sh", "-c", "echo $NEW $(cat /data/note)"), "1 later");
    await host.ok(["restore", "--unit=blog", "--yes"]);
  });

  await t.step("a drill starts a pod's point, and leaves nothing", async () => {
    await host.ok(["drill", "--unit=blog"]);
    assert.deepEqual((await podman("ps", "--all", "--format={{.Names}}")).split("\n").sort(), everyone);
  });

  await t.step("all comes back on an empty Podman, once the secret is there", async () => {
    await using second = await PodmanHost.start({ repository: host.repository, images: [] });
    const empty = second.host;
    await empty.init({ backup: { start_timeout: 2 } });
    const refused = await empty.run(["restore", "--unit=plain", "--dry-run"]);
    assert.equal(refused.code, 1);
    assert.match(refused.stdout, /podman secret create token FILE/);
    await empty.sh("printf hush | podman secret create token -");
    const { stderr } = await empty.ok(["restore", "--all", "--yes"]);
    assert.doesNotMatch(stderr, /comes back without/);
    assert.deepEqual(await empty.running(), everyone);
    for (const name of names) assert.deepEqual(await settingsOf(empty, name), await settingsOf(host, name), name);
    const look = `echo $HIDDEN $(cat /run/secrets/pass /data/note /proc/sys/net/ipv4/ip_default_ttl) $(stat -c %u /data)
      ip address show eth0 | grep -oE '(ether|inet) [^ ]+'`;
    assert.equal(
      await second.podman("exec", "plain", "sh", "-c", look),
      await podman("exec", "plain", "sh", "-c", look),
    );
    assert.match(await second.podman("exec", "shop-web-1", "nslookup", "-type=a", "db.dns.podman"), /10\.77\.0\.9/);
    assert.equal(await second.podman("network", "inspect", "--format={{.DNSEnabled}}", "quiet"), "false");
    const pod = ["pod", "inspect", "--format={{.Hostname}} {{.Labels}} {{.NumContainers}} {{.ExitPolicy}}", "blog"];
    assert.equal(await second.podman(...pod), await podman(...pod));
    assert.equal(await page(empty), "saved");
  });
});
