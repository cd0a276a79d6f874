import assert from "node:assert/strict";
import { describeTree, Host } from "../rig/mod.ts";

const SITE = `
include: [parts/cache.yaml]
services:
  web:
    extends: { file: ../common/base.yaml, service: base }
    env_file: [settings/web.env]
    environment: { DB_PASSWORD: "\${DB_PASSWORD}" }
    secrets: [token]
    links: ["cache:store"]
    tmpfs: [/scratch]
    volumes:
      - /anonymous
      - { type: volume, source: pages, target: /pages, volume: { nocopy: true } }
      - { type: bind, source: ./static, target: /static, read_only: true }
      - { type: tmpfs, target: /memory, tmpfs: { size: 1000000 } }
secrets:
  token: { file: ./secrets/token }
volumes:
  pages: { labels: { purpose: pages } }
`;
const SITE_FILES = {
  ".env": "DB_PASSWORD=first-secret\n",
  "settings/web.env": "COLOUR=green\n",
  "parts/cache.yaml": "services: { cache: { image: busybox, env_file: cache.env } }\n",
  "parts/cache.env": "SIZE=3\n",
  "../common/base.yaml": "services: { base: { image: busybox, env_file: base.env } }\n",
  "../common/base.env": "BASE=yes\n",
  "secrets/token": "a token\n",
  "static/logo": "a logo\n",
};

const MOUNTS = [
  "--volume=/short-anonymous --volume=named:/named:ro --volume=/opt/short:/short:ro --tmpfs=/tmpfs:size=1m",
  "--mount=type=volume,target=/long-anonymous --mount=type=volume,source=long,target=/long,volume-nocopy",
  "--mount=type=bind,source=/opt/long,target=/long-bind --mount=type=bind,source=/opt/file,target=/file",
].join(" ");
const WRITTEN = ["/short-anonymous/x", "/long-anonymous/x", "/long/x", "/long-bind/x", "/file"].join(" ");

/** A container's mounts as the engine reports them, and as it sees them from inside. */
async function mountsOf(host, name) {
  const { Mounts, HostConfig } = await host.inspect(name);
  return {
    reported: Mounts.map(({ Destination, Type, Name, Source, RW }) => [Destination, Type, Name, Source, RW]).sort(),
    tmpfs: HostConfig.Tmpfs,
    inside: await host.sh(`docker exec ${name} cut -d ' ' -f 2-4 /proc/mounts | grep -Ev '^/( |proc|sys|dev)' | sort`),
  };
}

Deno.test("containers and stacks that were deleted", async (t) => {
  await using host = await Host.start();
  await host.init({ units: { vault: { secrets: "omit" } } });
  await host.composeUp("site", SITE, SITE_FILES);
  const vault = "services: { app: { image: busybox, env_file: .env } }\n";
  await host.composeUp("vault", vault, { ".env": "API_TOKEN=never-stored\nPLAIN=stored\n" });
  // Portainer runs Compose inside its container, where its volume is at /data.
  await host.sh(`mkdir -p /opt/short /opt/long; echo file >/opt/file
    docker run --detach --name=owner ${MOUNTS} busybox idle 'httpd -h /long'
    docker exec owner sh -c 'for file in ${WRITTEN}; do echo written >$file; done'
    docker run --detach --pull=never --name=borrower --volumes-from=owner:ro --link=owner:friend --mount=type=tmpfs,target=/own busybox
    docker create --name=portainer --label=kopi-docka.skip=true --volume=portainer_data:/data busybox
    mkdir -p ${host.volumePath("portainer_data")}/compose/7; cd ${host.volumePath("portainer_data")}/compose/7
    echo 'services: { app: { image: busybox } }' >docker-compose.yml; echo A=1 >stack.env
    for stack in managed:7 orphan:8; do
      project=com.docker.compose.project directory=/data/compose/\${stack#*:}
      docker create --name=\${stack%:*}-app-1 --label=$project=\${stack%:*} --label=$project.working_dir=$directory \
        --label=$project.config_files=$directory/docker-compose.yml busybox
    done`);
  const { units } = await host.json(["backup"]);
  const leftOut = (name) => units.find(({ unit }) => unit === name).left_out;
  const containers = ["owner", "borrower", "site-web-1"];
  const mounts = () => Promise.all(containers.map((name) => mountsOf(host, name)));
  const files = async (path) =>
    Object.entries(await describeTree(host, path, { ignore: ["mtime"] })).filter(([, { type }]) => type === "f").sort();
  const managed = `${host.volumePath("portainer_data")}/compose/7`;
  const before = {
    mounts: await mounts(),
    files: await Promise.all(["/srv/site", "/srv/common", managed].map(files)),
    volume: await host.inspect("site_pages"),
  };

  await host.sh(
    `docker rm --force $(docker ps -aq --filter name=site --filter name=vault --filter name=-app-1) borrower owner
    docker volume rm $(docker volume ls -q | grep -v portainer); docker network prune --force
    rm -r /srv/* /opt/short /opt/long /opt/file ${managed}`,
  );
  const chosen = ["borrower", "owner", "site", "managed"].flatMap((unit) => ["--unit", unit]);
  await host.ok(["restore", ...chosen, "--yes"]);

  await t.step("every kind of mount is as it was, with its data", async () => {
    assert.deepEqual(await mounts(), before.mounts);
    assert.equal(await host.sh(`docker exec borrower cat ${WRITTEN} | uniq -c | xargs`), "5 written");
  });

  await t.step("links work again", async () => {
    await host.docker("exec", "borrower", "ping", "-c1", "friend");
    await host.docker("exec", "site-web-1", "ping", "-c1", "store");
  });

  await t.step("Compose files come back with .env, env_file, include, extends and secrets", async () => {
    assert.deepEqual([await files("/srv/site"), await files("/srv/common")], before.files.slice(0, 2));
  });

  await t.step("Compose takes the restored volumes, networks and containers for its own", async () => {
    const { Labels, Driver } = await host.inspect("site_pages");
    assert.deepEqual([Labels, Driver], [before.volume.Labels, before.volume.Driver]);
    const { stderr } = await host.compose("site", "up", "--detach");
    assert.doesNotMatch(stderr, /warn|creat/i);
  });

  await t.step("Portainer's paths are mapped through its mounts, or else named as missing", async () => {
    assert.deepEqual(await files(managed), before.files[2]);
    assert.deepEqual(leftOut("orphan"), [{
      what: "/data/compose/8/docker-compose.yml",
      reason: "the file is missing",
    }]);
  });

  await t.step(`secrets "omit" stores no secret, and a restore needs to be given them`, async () => {
    assert.deepEqual(leftOut("vault"), [{ what: "/srv/vault/.env", reason: `secrets is "omit"` }]);
    const [recipe] = JSON.parse(await host.kopia("snapshot", "list", "--all", "--json", "--tags=unit:vault"));
    await host.kopia("snapshot", "restore", recipe.id, "/root/recipe");
    await host.sh("grep -rq PLAIN=stored /root/recipe; if grep -r never-stored /root/recipe; then exit 1; fi");
    const refused = await host.run(["restore", "--unit", "vault", "--yes"]);
    assert.equal(refused.code, 1);
    assert.match(refused.stderr, /no value for API_TOKEN of vault-app-1/);
    await host.writeFile("/root/secrets.env", "API_TOKEN=typed-again\n");
    await host.ok(["restore", "--unit", "vault", "--env-file", "/root/secrets.env", "--yes"]);
    assert.equal(await host.docker("exec", "vault-app-1", "sh", "-c", "echo $API_TOKEN $PLAIN"), "typed-again stored");
  });
});
