import assert from "node:assert/strict";
import { Guest } from "../rig/guest.ts";
import { waitFor } from "../rig/mod.ts";

const STACK = `
services:
  db:
    image: busybox
    volumes: [data:/data]
    configs: [settings]
    deploy: { replicas: 2, endpoint_mode: dnsrr }
volumes: { data: {} }
configs: { settings: { file: ./settings } }
`;

Deno.test("a Swarm stack on a booted server", async (t) => {
  await using guest = await Guest.start();
  await guest.writeFile("/srv/shop/stack.yaml", STACK);
  await guest.writeFile("/srv/shop/settings", "plain\n");
  const init = "docker swarm init --advertise-addr=192.168.254.2";
  await guest.sh(`${init}; docker stack deploy --detach --resolve-image=never -c /srv/shop/stack.yaml shop`);
  const until = (replicas: string) =>
    waitFor(
      async () => await guest.sh("sleep 1; docker service ls --format={{.Replicas}}") === replicas,
      replicas,
      300,
    );
  const look = () => guest.sh("docker exec $(docker ps --quiet | head -1) cat /data/note /settings | xargs");
  await until("2/2");
  await guest.writeFile(`${guest.volumePath("shop_data")}/note`, "saved\n");
  await guest.init();

  await t.step("it is one unit, and is saved cold", async () => {
    const { units } = await guest.json(["backup"]);
    assert.deepEqual(units.map(({ unit, consistency, warnings }) => [unit, consistency, ...warnings]), [[
      "shop",
      "cold",
    ]]);
    assert.equal((await guest.running()).length, 2);
  });

  await t.step("its replicas come back after a power cut in the window", async () => {
    await guest.writeConfig({
      units: { shop: { hooks: { before_source: { command: "sync; touch /run/in-window; sleep 600" } } } },
    });
    const backup = guest.spawn(["backup"]);
    await waitFor(async () => !backup.running || await guest.exists("/run/in-window"), "the window", 600);
    await guest.cutPower();
    await guest.powerOn();
    await until("0/0");
    await guest.writeConfig();
    await guest.ok(["resume"]);
    await until("2/2");
  });

  await t.step("it comes back in a new Swarm, with its overlay network and its config", async () => {
    await guest.sh(`docker swarm leave --force; docker ps --all --quiet | xargs -r docker rm --force
      docker volume rm shop_data; docker rmi busybox; ${init}`);
    await guest.ok(["restore", "--all", "--yes"]);
    await until("2/2");
    assert.equal(await look(), "saved plain");
    assert.equal(await guest.docker("network", "inspect", "--format={{.Driver}}", "shop_default"), "overlay");
  });
});
