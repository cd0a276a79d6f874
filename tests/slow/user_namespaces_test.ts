// Engines whose containers' root is not the host's: userns-remap, and a rootless engine beside the rootful one.
import assert from "node:assert/strict";
import { describeTree, Host, needTools, SYSTEM_PATH, TOOLS } from "../rig/mod.ts";

const ROOTLESS = { DOCKER_HOST: "unix:///run/user/1500/docker.sock" };
const ROOTLESS_VOLUMES = "/home/tester/.local/share/docker/volumes";
const FILL = "echo $0 >/data/note; mkdir /data/own; echo private >/data/own/file; chown -R 33:33 /data/own";

function addUser(host: Host): Promise<string> {
  return host.sh(
    `sed -i '/^tester:/d' /etc/passwd /etc/group; echo tester:x:1500:1500::/home/tester:/bin/sh >>/etc/passwd
    echo tester:x:1500: >>/etc/group; echo tester:200000:65536 | tee /etc/subuid >/etc/subgid
    install -d -o 1500 -g 1500 /home/tester /run/user/1500`,
  );
}

async function startRootless(host: Host): Promise<void> {
  await needTools("rootless");
  await addUser(host);
  await host.sh(`install -m 4755 ${TOOLS}/rootless/new[ug]idmap /usr/local/bin`);
  // The engine gets a network of its own that leads nowhere. It cannot describe a RootlessKit that has none, so it is
  // not told of it.
  const engine = `rm -f /run/docker /run/containerd /run/xtables.lock
    exec env -u ROOTLESSKIT_STATE_DIR unshare --net dockerd --rootless --bridge=none --iptables=false --ip6tables=false \\
      --host=${ROOTLESS.DOCKER_HOST} --data-root=$HOME/.local/share/docker --exec-root=$XDG_RUNTIME_DIR/docker \\
      --pidfile=$XDG_RUNTIME_DIR/docker.pid`;
  await host.startServer(
    ["rootlesskit", "--copy-up=/etc", "--copy-up=/run", "--propagation=rslave", "sh", "-ec", engine],
    {
      uid: 1500,
      env: {
        HOME: "/home/tester",
        USER: "tester",
        XDG_RUNTIME_DIR: "/run/user/1500",
        PATH: `${TOOLS}/engine-${host.engine}:${SYSTEM_PATH}:${TOOLS}/rootless`,
      },
      ready: "API listen on",
    },
  );
}

async function runApp(host: Host, name: string, note: string, env = {}): Promise<void> {
  await host.sh(
    `docker run --detach --network=none --name=${name} --volume=${name}:/data busybox
    docker exec ${name} sh -c '${FILL}' ${note}`,
    { env },
  );
}

Deno.test("with userns-remap, a volume comes back with its shifted owners, here and on an empty engine", async () => {
  const options = { engine: "26.1" as const, prepare: addUser, engineFlags: ["--userns-remap=tester"] };
  const volume = "/var/lib/docker/200000.200000/volumes/app/_data";
  await using old = await Host.start(options);
  await runApp(old, "app", "saved");
  const saved = await describeTree(old, volume);
  assert.deepEqual([saved.note.owner, saved.own.owner], ["200000:200000", "200033:200033"]);
  await old.init();
  const { units: [{ consistency, warnings }] } = await old.json(["backup"]);
  assert.deepEqual([consistency, warnings], ["cold", []]);
  await old.docker("exec", "app", "rm", "-r", "/data/own");
  await old.ok(["restore", "--unit=app", "--yes"]);
  assert.deepEqual(await describeTree(old, volume), saved);

  await using host = await Host.start({ ...options, images: [], repository: old.repository });
  await host.init();
  await host.ok(["restore", "--all", "--yes"]);
  assert.deepEqual(await describeTree(host, volume), saved);
  await host.docker("exec", "--user=33", "app", "touch", "/data/own/new");
});

Deno.test("a rootless engine beside the rootful one, with one repository", async (t) => {
  await using host = await Host.start({ engine: "26.1" });
  await startRootless(host);
  const rootless = { env: ROOTLESS };
  await host.output(["docker", "load", "--input", `${TOOLS}/busybox-image/image.tar`], rootless);
  await runApp(host, "app", "rootful");
  await runApp(host, "app", "rootless", ROOTLESS);
  await runApp(host, "blog", "rootless", ROOTLESS);
  const saved = await describeTree(host, `${ROOTLESS_VOLUMES}/app/_data`);
  assert.deepEqual([saved.note.owner, saved.own.owner], ["1500:1500", "200032:200032"]);
  await host.init({ retention: { latest: 1, hourly: 0, daily: 0, weekly: 0, monthly: 0, annual: 0 } });

  await t.step("each is saved cold with no warning, and prunes only its own points", async () => {
    for (const options of [{}, rootless, {}, rootless]) {
      const { warnings, units } = await host.json(["backup"], options);
      assert.deepEqual([...warnings, ...units.flatMap((unit) => unit.warnings)], []);
      assert.deepEqual([...new Set(units.map(({ consistency }) => consistency))], ["cold"]);
    }
    const { restore_points: points } = await host.json(["list", "--snapshots"]);
    const names = points.map(({ unit, machine }) => unit + machine.slice(12));
    assert.deepEqual(names.sort(), ["app", "app+docker-1500", "blog+docker-1500"]);
    assert.match((await host.ok(["list", "--snapshots"])).stdout, /blog .*another engine/);
  });

  await t.step("status knows only the engine's own units", async () => {
    const states = async (options = {}) =>
      (await host.json(["status"], options)).units.map((u) => `${u.unit} ${u.state}`);
    assert.deepEqual([await states(), await states(rootless)], [["app ok"], ["app ok", "blog ok"]]);
  });

  await t.step("each gets its own units and data back, though the other's point is newer", async () => {
    await host.docker("exec", "app", "rm", "/data/note");
    assert.doesNotMatch((await host.ok(["restore", "--all", "--yes"])).stderr, /Another/);
    assert.deepEqual([await host.running(), await host.docker("exec", "app", "cat", "/data/note")], [
      ["app"],
      "rootful",
    ]);

    await host.sh("docker rm --force app blog; docker volume rm app blog; docker rmi busybox", rootless);
    await host.ok(["restore", "--all", "--yes"], rootless);
    assert.deepEqual(await describeTree(host, `${ROOTLESS_VOLUMES}/app/_data`), saved);
    assert.equal(
      await host.sh("docker exec --user=33 blog cat /data/note /data/own/file", rootless),
      "rootless\nprivate",
    );
  });
});

Deno.test("a host that has only ever had a rootless engine keeps its history", async () => {
  await using host = await Host.start({ engine: "none" });
  await host.init();
  await host.run(["backup"]);
  await host.writeFile("/var/lib/kopi-docka/machine.json", JSON.stringify({ id: "a", hardware: "", since: 0 }));
  const runsOf = async (user: number) =>
    (await host.json(["history"], { env: { DOCKER_HOST: `unix:///run/user/${user}/docker.sock` } })).length;
  assert.deepEqual([await runsOf(1000), await runsOf(1001)], [1, 0]);
});
