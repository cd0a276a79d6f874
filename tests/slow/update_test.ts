import assert from "node:assert/strict";
import { assertNothingLeft, containerStates } from "../rig/aftermath.ts";
import { Host, needTools, STATE_DIRECTORY } from "../rig/mod.ts";
import { APP, openRegistry, release, releaseIn } from "../rig/releases.ts";

await needTools("compose", "registry");

const SETTINGS = { update: { watch_seconds: 1 }, backup: { images: "none" } };

async function update(host: Host, unit: string, ...flags: string[]) {
  const { code, stdout, stderr } = await host.run(["update", `--unit=${unit}`, "--yes", "--json", ...flags]);
  return { code, stderr, ...JSON.parse(stdout).units[0] };
}

Deno.test("a lone container", async (t) => {
  await using host = await Host.start();
  await openRegistry(host);
  await release(host, 1, { more: "ENV OLD=1 LEVEL=info\nLABEL version=1\nVOLUME /cache" });
  await host.sh(`docker network create back; docker run -d --name app --network back --restart unless-stopped \
    -e LEVEL=debug -l mine=yes -p 8080:80 -v data:/data ${APP}; docker exec app sh -c 'echo kept | tee /data/a /cache/b'`);
  await host.init(SETTINGS);

  await t.step("keeps its own settings and volumes, and takes the new image's defaults", async () => {
    await release(host, 2, { more: `ENV NEW=1 LEVEL=warn\nLABEL version=2\nWORKDIR /tmp\nCMD ["/start", "new"]` });
    const { code, state, stderr } = await update(host, "app", "--no-rehearse");
    assert.deepEqual([code, state], [0, "updated"], stderr);
    const { Config, HostConfig, NetworkSettings } = await host.inspect("app");
    assert.deepEqual(Config.Env.sort(), ["LEVEL=debug", "NEW=1", "PATH=/bin", "RELEASE=2"]);
    assert.deepEqual(
      [Config.Image, Config.Labels, Config.Cmd, Config.WorkingDir, HostConfig.RestartPolicy.Name],
      [APP, { mine: "yes", version: "2" }, ["/start", "new"], "/tmp", "unless-stopped"],
    );
    assert.deepEqual([Object.keys(NetworkSettings.Networks), HostConfig.PortBindings["80/tcp"][0].HostPort], [
      ["back"],
      "8080",
    ]);
    assert.equal(await host.docker("exec", "app", "cat", "/data/a", "/cache/b"), "kept\nkept");
  });

  const failures = {
    "restarts in a loop": { script: "echo spoilt >/data/a; echo boom; sleep 0.6; exit 1" },
    "is unhealthy": {
      script: "echo spoilt >/data/a; exec idle",
      more: "HEALTHCHECK --interval=1s --retries=1 CMD false",
    },
  };
  for (const [index, [what, image]] of Object.entries(failures).entries()) {
    await t.step(`comes back with its data if the new one ${what}`, async () => {
      await release(host, 3 + index, image);
      await host.writeConfig({ ...SETTINGS, units: { app: { start_timeout: 3 } } });
      const { code, state, errors, stderr } = await update(host, "app", "--no-rehearse", "--watch=2");
      assert.deepEqual([code, state], [1, "rolled_back"], stderr);
      assert.match(errors[0], /app (restarts in a loop|is (not healthy|unhealthy))/);
      assert.deepEqual([await releaseIn(host, "app"), await host.docker("exec", "app", "cat", "/data/a")], [
        "2",
        "kept",
      ]);
    });
  }

  await t.step("what the failed one wrote is kept for an undo", async () => {
    await host.ok(["restore", "--undo", "--unit=app", "--yes", "--no-start"]);
    assert.equal(await host.readFile(`${host.volumePath("data")}/a`), "spoilt\n");
    await host.sh(`docker rm -f app; docker run -d --name app -v data:/data ${APP} idle`);
  });

  await t.step("a pull that fails halfway is an error, and stops nothing", async () => {
    await release(host, 6, { script: "exec idle # another layer" });
    await host.sh(`cd ${host.shared}/registry/docker/registry/v2/blobs
      for blob in $(find . -name data -mmin -5); do if gzip -dc <$blob 2>/dev/null | grep -qa 'another layer'; then
        printf X | dd of=$blob bs=1 seek=30 conv=notrunc; fi; done`);
    const { StartedAt } = (await host.inspect("app")).State;
    const { code, errors } = await update(host, "app");
    assert.equal(code, 1);
    assert.match(errors[0], /cannot be pulled/);
    assert.equal((await host.inspect("app")).State.StartedAt, StartedAt);
  });

  await t.step("the point and the old image are let go after their time", async () => {
    await host.writeConfig({ ...SETTINGS, update: { keep_days: 0 } });
    assert.match(await host.kopia("snapshot", "list", "--all", "--json"), /kopi-docka-update/);
    assert.match(await host.docker("images", "--format={{.Repository}}"), /kopi-docka-held/);
    await host.ok(["backup"]);
    assert.doesNotMatch(await host.kopia("snapshot", "list", "--all", "--json"), /kopi-docka-update/);
    assert.deepEqual(Object.keys(await containerStates(host)), ["app"]);
    await assertNothingLeft(host);
  });
});

const STACK = `
services:
  web: { image: "${APP}", restart: always, volumes: [./data:/data], env_file: web.env }
  guest: { image: busybox, network_mode: "service:web" }
  spare: { image: busybox }
`;

Deno.test("a stack", async (t) => {
  await using host = await Host.start();
  await openRegistry(host);
  await release(host, 1);
  await host.composeUp("site", STACK, { "web.env": "COLOUR=red\n", "data/page": "one" });
  await host.docker("stop", "site-spare-1");
  await host.init(SETTINGS);
  const states = async () =>
    Object.entries(await containerStates(host)).filter(([name]) => name.startsWith("site-")).sort()
      .map(([name, state]) => `${name}: ${state.replace(/exited|created/, "stopped")}`);
  const before = await states();
  const colour = () => host.docker("exec", "site-web-1", "sh", "-c", "echo $COLOUR");

  await t.step("whose files are as it runs has no drift", async () => {
    const { code, state, stderr } = await update(host, "site");
    assert.deepEqual([code, state], [0, "current"], stderr);
  });

  await t.step("whose files have drifted is refused, until that is agreed to", async () => {
    await release(host, 2);
    await host.writeFile("/srv/site/web.env", "COLOUR=blue\n");
    const refused = await update(host, "site");
    assert.deepEqual([refused.code, await colour()], [1, "red"]);
    assert.match(refused.stderr, /files of .*web.* say something else.*--apply-files/s);
    const { code, stderr } = await update(host, "site", "--apply-files", "--no-rehearse");
    assert.deepEqual([code, await colour(), await releaseIn(host, "site-web-1")], [0, "blue", "2"], stderr);
    assert.deepEqual(await states(), before);
  });

  await t.step("gets its files and data back when a command fails", async () => {
    const script = "cd /srv/site; echo COLOUR=green >web.env; echo two >data/page; docker compose down; exit 4";
    const { code, state, errors, stderr } = await update(host, "site", "--", "sh", "-c", script);
    assert.deepEqual([code, state], [1, "rolled_back"], stderr);
    assert.match(errors[0], /"sh" exited with 4/);
    assert.deepEqual([await host.sh("cat /srv/site/{web.env,data/page}"), await states()], [
      "COLOUR=blue\none",
      before,
    ]);
  });

  await t.step("goes back when its check fails after a command", async () => {
    await host.writeConfig({ ...SETTINGS, units: { site: { drill: { check: "grep -q one /data/page" } } } });
    const { state, errors } = await update(host, "site", "--", "docker", "exec", "site-web-1", "rm", "/data/page");
    assert.deepEqual([state, await host.readFile("/srv/site/data/page")], ["rolled_back", "one"]);
    assert.match(errors[0], /The check in site-web-1 exited/);
  });

  await t.step("is updated by its schedule, once", async () => {
    await host.writeConfig({ ...SETTINGS, units: { site: { update: { schedule: "04:00", rehearse: false } } } });
    await release(host, 3);
    assert.deepEqual((await host.json(["update", "--due", "--yes"])).units, []);
    await host.sh(
      `sed -i -E 's/"since": [0-9]+/"since": ${Date.now() - 90_000_000}/' ${STATE_DIRECTORY}/update-schedules/*`,
    );
    assert.deepEqual(await host.json(["due", "--updates"]), { units: ["site"] });
    assert.deepEqual((await host.json(["update", "--due", "--yes"])).units.map(({ state }) => state), ["updated"]);
    assert.deepEqual(await host.json(["due", "--updates"]), { units: [] });
  });

  await t.step("needs Compose, and says so", async () => {
    await host.sh("rm /usr/local/bin/docker");
    await host.sh(`for program in /usr/bin/docker /usr/bin/docker-compose; do
      [ ! -e $program ] || mount --bind /dev/null $program; done`);
    const { code, errors } = await update(host, "site");
    assert.equal(code, 1);
    assert.match(errors[0], /Compose 2 or later, which is not installed/);
  });

  await t.step("a name that stands alone is not run as a command", async () => {
    assert.equal((await host.run(["update", "--unit=site", "--yes", "reboot"])).code, 2);
    assert.equal((await host.run(["update", "--yes"])).code, 2);
  });
});

const TAGGED = (more = "") => `
services:
  db: { image: "${APP}", volumes: [data:/data] }
  web: { image: "${APP.replace("app:latest", "web")}:\${V}" }
${more}
volumes: { data: {} }
`;

Deno.test("two stacks on one image's name", async (t) => {
  await using host = await Host.start();
  await openRegistry(host);
  const web = (tag: string) => APP.replace("app:latest", `web:${tag}`);
  await release(host, 1);
  await release(host, 1, { reference: web("v1") });
  await host.composeUp("aa", TAGGED(), { ".env": "V=v1\n" });
  await host.composeUp("bb", TAGGED(`  old: { image: "${web("v1")}" }`), { ".env": "V=v1\n" });
  await host.init({ ...SETTINGS, units: { bb: { update: { skip: ["db"] } } } });
  const releaseOf = (name: string) => host.docker("run", "--rm", name, "sh", "-c", "echo $RELEASE");
  await release(host, 2);

  await t.step(
    "a skipped service keeps its image after another unit has moved the name; a removed one stays stopped",
    async () => {
      assert.equal((await update(host, "aa", "--no-rehearse")).state, "updated");
      await release(host, 2, { reference: web("v2") });
      await host.writeFile("/srv/bb/compose.yaml", TAGGED());
      await host.writeFile("/srv/bb/.env", "V=v2\n");
      const { state, stderr } = await update(host, "bb", "--no-rehearse", "--apply-files");
      assert.equal(state, "updated", stderr);
      assert.deepEqual([await releaseIn(host, "bb-db-1"), await releaseIn(host, "bb-web-1"), await releaseOf(APP)], [
        "1",
        "2",
        "2",
      ]);
    },
  );

  await t.step("going back leaves a new tag on the new image, and a shared one on the other unit's", async () => {
    await host.docker("rm", "--force", "bb-db-1");
    await host.ok(["update", "--undo", "--unit=bb", "--yes"]);
    assert.deepEqual([await releaseIn(host, "bb-db-1"), await releaseIn(host, "bb-web-1")], ["1", "1"]);
    assert.deepEqual([await releaseOf(web("v2")), await releaseOf(APP)], ["2", "2"]);
    assert.match((await update(host, "bb", "--apply-files")).errors[0], /files name .*web:v2, which has failed/);
  });

  await t.step("a unit that writes what no point has is refused", async () => {
    await host.writeConfig({ ...SETTINGS, units: { aa: { skip_sources: ["data"] } } });
    assert.match((await update(host, "aa", "--", "true")).errors[0], /writes aa_data, which no point has/);
  });

  await t.step("a unit that was put right by hand, after going back had failed, stays as it is", async () => {
    await host.writeConfig({
      ...SETTINGS,
      units: { aa: { hooks: { pre_backup: { command: "touch /root/hooked" } } } },
    });
    const script = `docker stop aa-db-1; mv ${host.repository} ${host.repository}.away; exit 1`;
    assert.match((await update(host, "aa", "--", "sh", "-c", script)).errors.join(), /Going back has failed/);
    assert.ok(!await host.exists("/root/hooked"));
    await host.sh(
      `mv ${host.repository}.away ${host.repository}; docker start aa-db-1; docker exec aa-db-1 touch /data/new`,
    );
    assert.match((await host.ok(["backup", "--unit=aa"])).stderr, /stays as it is/);
    assert.ok(await host.exists(`${host.volumePath("aa_data")}/new`));
  });
});
