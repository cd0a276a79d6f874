import assert from "node:assert/strict";
import { describeTree, Host, sql, startPostgres, startS3, STATE_DIRECTORY, waitFor } from "../rig/mod.ts";

/** All that the engine has, and when each container last started. */
function everything(host) {
  return host.sh(`docker inspect --format '{{.Id}} {{.State.StartedAt}} {{.State.Status}}' $(docker ps -aq) | sort
    docker volume ls -q | sort; docker network ls -q | sort; docker images --format '{{.ID}} {{.Repository}}:{{.Tag}}' | sort
    ls -A ${host.dataRoot}/volumes; find ${STATE_DIRECTORY}/journal -name '*.json'`);
}

async function failedDrill(host, ...flags) {
  const { code, stdout, stderr } = await host.run(["drill", "--json", ...flags]);
  assert.equal(code, 1, stderr);
  return { ...JSON.parse(stdout).units[0], stderr };
}

Deno.test("drill of PostgreSQL", async (test) => {
  await using host = await Host.start();
  await host.init({ backup: { images: "none" }, units: { shop: { drill: { watch_seconds: 0 } } } });
  await startPostgres(host);
  await host.ok(["backup"]);
  await sql(host, "delete from pgbench_accounts where aid > 10");

  await test.step("passes on the saved data while production keeps serving, and leaves nothing", async () => {
    const before = await everything(host);
    const check =
      `test $(psql -Atc 'select count(*) from pgbench_accounts') = 100000 && psql -c 'drop table pgbench_accounts'`;
    const drill = host.spawn(["drill", "--json", "--check", check]);
    do assert.equal(await sql(host, "select count(*) from pgbench_accounts"), "10"); while (drill.running);
    const { units: [unit] } = JSON.parse((await drill.succeeded()).stdout);
    assert.deepEqual(unit.containers.map(({ name, result }) => [name, result]), [
      ["shop-db-1", "healthy"],
      ["shop-app-1", "running"],
    ]);
    assert.equal(unit.check, "passed");
    assert.ok(unit.recovery_seconds > 0 && unit.recovery_seconds <= unit.duration_seconds);
    assert.equal(await everything(host), before);
    assert.equal((await host.json(["status"])).units[0].last_drill.success, true);
  });

  await test.step("fails when the saved data cannot start, and shows why", async () => {
    // The running server has read this file; the next one will not get past it.
    await host.sh(`echo 9 >${host.volumePath("shop_data")}/PG_VERSION`);
    await host.run(["backup"]);
    const before = await everything(host);
    const unit = await failedDrill(host);
    assert.match(unit.errors.join(), /shop-db-1 exited with code 1/);
    assert.match(unit.stderr, /database files are incompatible/);
    assert.equal(unit.recovery_seconds, null);
    assert.equal(await everything(host), before);
    const status = JSON.parse((await host.run(["status", "--json"])).stdout);
    assert.equal(status.units[0].last_drill.success, false);
  });
});

const STACK = `
services:
  web:
    image: labelled
    command: [idle, "httpd -p 80 -h /site"]
    restart: always
    ports: ["8080:80"]
    cap_add: [NET_ADMIN]
    security_opt: ["seccomp=unconfined"]
    logging: { driver: none }
    labels: { traefik.enable: "true", kopi-docka.hooks.post_restore: "touch /site/hooked" }
    environment: { VIRTUAL_HOST: example.com }
    networks: { default: { aliases: [www], ipv4_address: 172.29.0.9 } }
    volumes:
      - ./site:/site
      - ./site/inner:/inner
      - ./one.txt:/one.txt
      - ./media:/media
      - bound:/bound
      - /anonymous
  guest:
    image: busybox
    network_mode: service:web
    volumes_from: [web]
  client:
    image: busybox
    links: ["web:legacy"]
  proxy:
    image: busybox
    volumes: [/run/docker.sock:/var/run/docker.sock:ro]
  outward:
    image: busybox
    network_mode: host
networks:
  default: { ipam: { config: [{ subnet: 172.29.0.0/24 }] } }
volumes:
  bound: { driver_opts: { type: none, o: bind, device: /srv/bound } }
`;

Deno.test("the sandbox", async (test) => {
  await using host = await Host.start();
  await host.init({
    backup: { hooks: { pre_restore: { command: "touch /srv/hooked" } } },
    units: { app: { skip_sources: ["/media"], drill: { watch_seconds: 0, check: "false", check_in: "client" } } },
  });
  await host.sh(`mkdir /srv/bound; echo bound >/srv/bound/file; docker create --name base busybox
    docker commit --change 'LABEL caddy=example.com' base labelled; docker rm base`);
  const files = { "site/index.html": "saved", "site/inner/file": "inner", "one.txt": "one", "media/film": "film" };
  await host.composeUp("app", STACK, files);
  await host.ok(["backup"]);
  await host.writeFile("/srv/app/site/index.html", "production");
  await host.docker("tag", "busybox", "labelled");
  const production = async () => [await everything(host), await describeTree(host, "/srv")];
  const before = await production();

  const drill = host.spawn(["drill", "--check", "echo waiting; sleep 1000"]);
  await drill.waitForOutput("check: waiting");
  const names = (await host.running()).filter((name) => name.startsWith("kopi-docka-drill-"));
  const copyOf = (service) => names.find((name) => name.endsWith(`-app-${service}-1`));
  const inside = (service, script) => host.docker("exec", copyOf(service), "sh", "-ec", script);

  await test.step("holds the saved data under the same names", async () => {
    assert.deepEqual(names, ["client", "guest", "web"].map(copyOf));
    await waitFor(() => inside("guest", "wget -qO- 127.0.0.1"));
    assert.equal(await inside("client", "for n in web www legacy app-web-1; do wget -qO- $n; done"), "saved".repeat(4));
    assert.equal(await inside("guest", "cat /inner/file /one.txt /bound/file; ls /media"), "inneronebound");
    assert.equal(await inside("web", "echo shared >/inner/new; cat /site/inner/new"), "shared");
  });

  await test.step("has no port, privilege, restart policy or label of the original", async () => {
    const { Config, HostConfig, NetworkSettings } = await host.inspect(copyOf("web"));
    assert.deepEqual(Object.keys(Config.Labels).filter((label) => Config.Labels[label]), ["kopi-docka.internal"]);
    assert.ok(Config.Env.includes("VIRTUAL_HOST="));
    assert.deepEqual([HostConfig.CapAdd ?? [], HostConfig.SecurityOpt ?? [], HostConfig.PortBindings], [[], [], {}]);
    assert.deepEqual([HostConfig.RestartPolicy.Name, HostConfig.LogConfig.Type], ["no", "json-file"]);
    const [network, ...others] = Object.keys(NetworkSettings.Networks);
    const { Internal, Id } = await host.inspect(
      network === undefined ? "" : NetworkSettings.Networks[network].NetworkID,
    );
    assert.deepEqual([Internal, others], [true, []]);
    assert.equal(await host.sh(`ip -4 -o address show br-${Id.slice(0, 12)}`), "", "the host has no address on it");
  });

  await test.step("is no unit", async () => {
    assert.deepEqual((await host.json(["dry-run"])).units.map(({ unit }) => unit), ["app"]);
  });

  await test.step("writes nothing of production's, runs no hook, moves no tag, and goes after SIGKILL", async () => {
    for (const service of ["web", "guest"]) {
      await inside(service, "for f in /site/x /inner/x /one.txt /media/x /bound/x /anonymous/x; do echo x >$f; done");
    }
    await inside("web", "test ! -e /site/hooked");
    await drill.kill("SIGKILL");
    await waitFor(async () => await everything(host) === before[0], "the watcher to remove the sandbox");
    assert.deepEqual(await production(), before);
    assert.deepEqual(
      await Array.fromAsync(Deno.readDir(host.path(host.volumePath(
        (await host.inspect("app-web-1")).Mounts.find(({ Destination }) => Destination === "/anonymous").Name,
      )))),
      [],
    );
  });

  await test.step("the config's check can fail it, and what cannot run in it is named", async () => {
    const unit = await failedDrill(host, "--wait");
    assert.deepEqual([unit.check, unit.errors], ["failed", ["The check in app-client-1 exited with 1"]]);
    assert.deepEqual(unit.containers.filter(({ result }) => result === "not_drilled"), [
      { name: "app-outward-1", result: "not_drilled", reason: "it uses the host's network" },
      { name: "app-proxy-1", result: "not_drilled", reason: "it uses the host's /run/docker.sock" },
    ]);
    assert.deepEqual(await production(), before);
  });

  await test.step("restore --as runs a copy beside the original", async () => {
    await host.ok(["restore", "--unit", "app", "--as", "trial", "--yes"]);
    const services = ["client", "guest", "outward", "proxy", "web"];
    assert.deepEqual(await host.running(), ["app", "trial"].flatMap((unit) => services.map((s) => `${unit}-${s}-1`)));
    const served = (unit) => waitFor(() => host.docker("exec", `${unit}-client-1`, "wget", "-qO-", "www"));
    assert.deepEqual([await served("app"), await served("trial")], ["production", "saved"]);
    const { Config, HostConfig, NetworkSettings } = await host.inspect("trial-web-1");
    assert.deepEqual([HostConfig.PortBindings, Object.keys(NetworkSettings.Networks)], [{}, ["trial_default"]]);
    assert.deepEqual([Config.Labels["traefik.enable"], Config.Labels.caddy], [undefined, ""]);
    assert.equal(Config.Labels["com.docker.compose.project.config_files"], "/srv/trial/compose.yaml");
    assert.equal(await host.readFile("/srv/trial/compose.yaml"), STACK);

    const write = "for f in /site/x /inner/x /one.txt /bound/x; do echo x >$f; done; ! touch /media/x";
    await host.docker("exec", "trial-guest-1", "sh", "-ec", write);
    assert.equal(await host.readFile("/srv/trial/site/inner/x"), "x\n");
    const originals = (tree) => Object.entries(tree).filter(([path]) => /^(app|bound)/.test(path));
    assert.deepEqual(originals(await describeTree(host, "/srv")), originals(before[1]));
    const now = (await everything(host)).split("\n");
    assert.deepEqual(before[0].split("\n").filter((line) => !now.includes(line)), []);
  });

  await test.step("restore --as refuses a name that is in use", async () => {
    for (const [name, clash] of [["trial", /the unit trial/], ["bound", /\/srv\/bound/]]) {
      const { code, stderr } = await host.run(["restore", "--unit", "app", "--as", name, "--yes"]);
      assert.equal(code, 1);
      assert.match(stderr, clash);
    }
  });

  await test.step("the documented commands remove the copy, and only that", async () => {
    await host.sh(`docker-compose --project-name trial down
      docker volume ls --quiet --filter label=kopi-docka.copy=trial | xargs --no-run-if-empty docker volume rm`);
    assert.equal(await everything(host), before[0]);
  });

  await test.step("a mounted link to the original's data is followed in the copy, or else refused", async () => {
    await host.sh(`mkdir -p /opt/blog/v1; echo saved >/opt/blog/v1/post; ln -s /opt/blog/v1 /opt/blog/current
      docker run --detach --name=blog --volume=/opt/blog:/blog --volume=/opt/blog/current:/current busybox`);
    await host.ok(["backup", "--unit", "blog"]);
    await host.ok(["restore", "--unit", "blog", "--as", "draft", "--yes"]);
    await host.docker("exec", "draft", "sh", "-c", "echo edited >/current/post");
    assert.equal(await host.sh("cat /opt/blog/v1/post /srv/draft/opt/blog/v1/post"), "saved\nedited");
    await host.sh("rm /opt/blog/current");
    assert.match((await failedDrill(host, "--unit", "blog")).errors.join(), /current is a link that leads out/);
  });
});

Deno.test("a flipped and a deleted pack fail a drill, although Kopia's cache holds them", async () => {
  await using host = await Host.start();
  const s3 = await startS3(host);
  await host.writeConfig({ kopia: { kopia_params: s3.params }, backup: { images: "none" } });
  await host.ok(["init"], { env: s3.env });
  await host.docker("create", "--name=files", "--volume=files:/files", "busybox");
  await host.sh(`head -c 1M /dev/urandom >${host.volumePath("files")}/random`);
  await host.ok(["backup"]);
  await host.ok(["restore", "--unit", "files", "--yes"]);
  assert.match((await host.ok(["drill"])).stdout, /files .* data only/);
  const before = await everything(host);

  const pack = await host.sh(`find ${s3.directory}/backups -type f -name 'p*' -size +900k`);
  await host.sh(`printf flipped | dd of=${pack} bs=1 seek=500000 conv=notrunc status=none`);
  assert.match((await failedDrill(host)).errors.join(), /checksum|decrypt|authentication/i);
  await host.sh(`rm ${pack}`);
  assert.match((await failedDrill(host)).errors.join(), /not found/i);
  assert.equal(await everything(host), before);
});
