import assert from "node:assert/strict";
import { basename, dirname } from "node:path";
import { Checkpoints } from "../rig/checkpoints.ts";
import { Host, SYSTEM_PATH, TOOLS, waitFor } from "../rig/mod.ts";
import { inTask, startSwarm, until } from "../rig/swarm.ts";

// This kernel has no overlay networks, so the stack's is a bridge with the scope of the Swarm.
const STACK = `
version: "3.8"
services:
  db:
    image: busybox
    environment: [DB_PASSWORD=very-hidden, EDITION=first]
    volumes: [data:/data]
    secrets: [token]
    configs: [settings]
    deploy: { endpoint_mode: dnsrr, restart_policy: { delay: 1s } }
  web:
    image: busybox
    volumes: [/srv/site:/site]
    deploy: { replicas: 2, endpoint_mode: dnsrr }
  spare:
    image: busybox
    deploy: { replicas: 0, endpoint_mode: dnsrr }
volumes: { data: {} }
networks: { default: { external: true, name: shop_default } }
secrets: { token: { external: true } }
configs: { settings: { file: ./settings } }
`;
const WELL = "shop_db 1/1, shop_spare 0/0, shop_web 2/2";

async function deploy(host: Host, stack: string): Promise<void> {
  await host.writeFile("/srv/shop/stack.yaml", stack);
  await host.docker("stack", "deploy", "--resolve-image=never", "--compose-file=/srv/shop/stack.yaml", "shop");
}

/** Ids differ between Swarms. */
async function specsOf(host: Host): Promise<unknown> {
  const text = await host.docker("service", "inspect", "shop_db", "shop_web", "shop_spare");
  return JSON.parse(text.replaceAll(/"[0-9a-z]{25}"/g, '"ID"')).map(({ Spec }) => Spec);
}

function createService(host: Host, name: string, ...options: string[]): Promise<string> {
  return host.docker("service", "create", "--detach", "--no-resolve-image", `--name=${name}`, ...options, "busybox");
}

Deno.test("a Swarm stack is one unit, is saved cold, and comes back", async (t) => {
  await using host = await startSwarm();
  await host.sh("printf hush | docker secret create token -; docker network create --scope=swarm shop_default");
  await host.writeFile("/srv/shop/settings", "plain");
  await host.writeFile("/srv/site/index", "saved");
  await deploy(host, STACK);
  await until(host, WELL);
  const note = `${host.volumePath("shop_data")}/note`;
  await host.writeFile(note, "saved");
  await host.init({ units: { shop: { hooks: { post_backup: { container: "db", command: "touch /tmp/hooked" } } } } });
  const specs = await specsOf(host);
  const look = "echo $EDITION $DB_PASSWORD $(cat /data/note /settings /run/secrets/token)";

  await t.step("the backup scales it to 0 and back, and names the secret", async () => {
    const before = await host.running();
    const { units: [shop, ...others] } = await host.json(["backup"]);
    assert.deepEqual([shop.unit, shop.consistency, shop.warnings, others], ["shop", "cold", [], []]);
    assert.deepEqual(shop.left_out.map(({ what }) => what), ["secret token"]);
    const after = await host.running();
    assert.deepEqual([after.length, after.filter((name) => before.includes(name))], [3, []]);
    assert.deepEqual(await specsOf(host), specs);
    assert.equal(
      await host.docker("service", "inspect", "--format={{.PreviousSpec.Mode.Replicated.Replicas}}", "shop_web"),
      "2",
    );
    await inTask(host, "shop_db", "test -e /tmp/hooked");
    const [recipe] = JSON.parse(await host.kopia("snapshot", "list", "--all", "--json", "--tags=type:recipe"));
    await host.kopia("restore", recipe.id, "/srv/recipe");
    assert.equal(await host.sh("grep -rlE 'very-hidden|cGxhaW4=' /srv/recipe"), "/srv/recipe/secrets.json");
  });

  await t.step("the replicas come back after a kill", async () => {
    await using checkpoints = await Checkpoints.start(host);
    const backup = host.spawn(["backup"], { env: checkpoints.env });
    await checkpoints.once("after", /POST .*\/services\/\w+\/update/, async () => {
      await until(host, "shop_db 0/0, shop_spare 0/0, shop_web 0/0");
      assert.match(await host.sh("cat /var/lib/kopi-docka/journal/*.json"), /^\{\s*"format": ?3,/);
      await backup.kill("SIGKILL");
    });
    await until(host, WELL);
    await host.ok(["resume"]);
    assert.equal((await host.running()).length, 3);
  });

  await t.step("a rollback brings back data, spec and image, and an undo the later ones", async () => {
    const image = await host.docker("inspect", "--format={{.Id}}", "busybox");
    await host.sh("docker create --name=next busybox; docker commit next busybox; docker rm next");
    await deploy(host, STACK.replace("first", "second").replace("replicas: 2", "replicas: 1"));
    await waitFor(async () => await inTask(host, "shop_db", "echo $EDITION") === "second");
    await createService(
      host,
      "shop_extra",
      "--label=com.docker.stack.namespace=shop",
      "--container-label=com.docker.stack.namespace=shop",
    );
    await until(host, "shop_db 1/1, shop_extra 1/1, shop_spare 0/0, shop_web 1/1");
    await host.writeFile(note, "later");
    // Only db has been restarted on the new image, so one name stands for two.
    const imagesNow = () =>
      host.sh("docker inspect --format={{.Image}} $(docker ps -qf name=shop_db) $(docker ps -qf name=shop_web)");
    const later = await imagesNow();
    await host.ok(["restore", "--unit=shop", "--yes"]);
    await until(host, "shop_db 1/1, shop_extra 0/0, shop_spare 0/0, shop_web 2/2");
    assert.equal(await inTask(host, "shop_db", look), "first very-hidden savedplainhush");
    assert.equal(await host.sh("docker inspect --format={{.Image}} $(docker ps -q) | sort -u"), image);
    assert.deepEqual(await specsOf(host), specs);
    await host.ok(["restore", "--undo", "--yes"]);
    await until(host, "shop_db 1/1, shop_extra 1/1, shop_spare 0/0, shop_web 1/1");
    assert.equal(await inTask(host, "shop_db", look), "second very-hidden laterplainhush");
    assert.equal(await imagesNow(), later);
    await host.docker("service", "rm", "shop_extra");
  });

  await t.step("a restore that is killed is taken back before its commit, and finished after it", async () => {
    await using checkpoints = await Checkpoints.start(host);
    for (
      const [step, wanted] of [[/POST .*\/update/, "second very-hidden later"], [
        /POST .*\/tag/,
        "first very-hidden saved",
      ]] as const
    ) {
      const restore = host.spawn(["restore", "--unit=shop", "--yes"], { env: checkpoints.env });
      checkpoints.handler = ({ when, text }) => when === "after" && step.test(text) && restore.kill("SIGKILL");
      const { code, stderr } = await restore.result;
      checkpoints.handler = undefined;
      assert.equal(code, 137, stderr);
      await waitFor(async () => !await host.sh("ls /var/lib/kopi-docka/journal"), "the watcher");
      await host.ok(["resume"]);
      assert.equal(await inTask(host, "shop_db", look), `${wanted}plainhush`);
    }
    await until(host, WELL);
  });

  await t.step("on an empty host it needs a Swarm and the secret, and then comes back whole", async () => {
    await using empty = await Host.start({ repository: host.repository, images: [] });
    await empty.init();
    const obstacles = async () => (await empty.run(["restore", "--all", "--dry-run"])).stdout.split("Would fail")[1];
    assert.match(await obstacles(), /docker swarm init/);
    await empty.docker("swarm", "init", "--advertise-addr=127.0.0.1");
    assert.match(await obstacles(), /docker secret create token FILE/);
    await empty.sh("printf hush | docker secret create token -");
    await empty.ok(["restore", "--all", "--yes"]);
    await until(empty, WELL);
    assert.equal(await inTask(empty, "shop_db", look), "first very-hidden savedplainhush");
    assert.equal(await inTask(empty, "shop_web", "cat /site/index"), "saved");
    assert.deepEqual(await specsOf(empty), specs);
    assert.equal(
      await empty.docker("network", "inspect", "--format={{.Driver}} {{.Scope}}", "shop_default"),
      "bridge swarm",
    );
  });
});

Deno.test("a service that cannot be scaled safely is not, and the backup says why", async (t) => {
  await using host = await startSwarm();
  await createService(host, "everywhere", "--mode=global", "--mount=source=everywhere,target=/data");
  await createService(host, "nameless", "--mount=target=/data");
  await createService(host, "roaming", "--mount=source=roaming,target=/data");
  await createService(host, "tied", "--mount=source=tied,target=/data", "--constraint=node.hostname==test-host");
  await until(host, "everywhere 1/1, nameless 1/1, roaming 1/1, tied 1/1");
  await host.init();
  const backUp = async (...options: string[]): Promise<Record<string, string>> => {
    const { units } = await host.json(["backup", ...options]);
    return Object.fromEntries(units.map(({ unit, consistency, warnings }) => [unit, `${consistency} ${warnings}`]));
  };

  await t.step("a global one, and one with an anonymous volume, are paused", async () => {
    const untouched = (await host.running()).slice(0, 2);
    const { everywhere, nameless, roaming } = await backUp();
    assert.match(everywhere, /^crash-consistent .*its service is global/);
    assert.match(nameless, /^crash-consistent .*would delete its anonymous volume at \/data.*would come back without/);
    assert.equal(roaming, "cold ");
    assert.deepEqual((await host.running()).slice(0, 2), untouched);
  });

  await t.step("a global one is restored once it has been removed", async () => {
    const { code, stderr } = await host.run(["restore", "--unit=everywhere", "--yes"]);
    assert.equal(code, 1);
    assert.match(stderr, /has to stop, and cannot: its service is global/);
    await host.docker("service", "rm", "everywhere");
    await waitFor(async () => !await host.docker("ps", "--all", "--quiet", "--filter=name=everywhere"));
    await host.ok(["restore", "--unit=everywhere", "--yes"]);
    await until(host, "everywhere 1/1, nameless 1/1, roaming 1/1, tied 1/1");
  });

  // A second engine in a network of its own, on the same host.
  const second = (command: string) => host.sh(`DOCKER_HOST=unix:///run/second.sock ${command}`);
  await t.step("with a second node, only a service that is tied to this one is scaled", async () => {
    await host.sh(`docker service rm everywhere nameless
      ip netns add second; ip link set far netns second
      ip -n second address add 10.99.0.2/24 dev far; ip -n second link set far up; ip -n second link set lo up`);
    await host.startServer(
      `exec nsenter --net=/run/netns/second unshare --uts sh -c 'hostname second; exec dockerd --data-root=/var/lib/second \\
        --exec-root=/run/second --pidfile=/run/second.pid --host=unix:///run/second.sock --cgroup-parent=/${
        basename(dirname(host.shared))
      }/second \\
        --containerd=/run/docker/containerd/containerd.sock --containerd-namespace=second --containerd-plugins-namespace=second-plugins'`,
      { env: { PATH: `${TOOLS}/engine-${host.engine}:${SYSTEM_PATH}` }, ready: "API listen on" },
    );
    await host.sh("docker save busybox | docker --host=unix:///run/second.sock load");
    await second(
      `docker swarm join --token ${await host.docker("swarm", "join-token", "--quiet", "worker")} 10.99.0.1:2377`,
    );
    await createService(
      host,
      "spread",
      "--replicas=2",
      "--replicas-max-per-node=1",
      "--mount=source=spread,target=/data",
    );
    await until(host, "roaming 1/1, spread 2/2 (max 1 per node), tied 1/1");
    const { roaming, spread, tied } = await backUp();
    assert.match(roaming, /^crash-consistent .*could land on another node/);
    assert.match(spread, /^live .*has tasks on other nodes/);
    assert.equal(tied, "cold ");
  });

  await t.step("a worker saves its tasks live, and says that their service is not saved", async () => {
    const { units: [spread] } = await host.json(["backup"], { env: { DOCKER_HOST: "unix:///run/second.sock" } });
    assert.deepEqual([spread.unit, spread.consistency], ["spread", "live"]);
    assert.match(spread.warnings.join(), /The service spread is not saved, only its data: this node is no manager/);
  });
});
