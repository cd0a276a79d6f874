import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { basename } from "node:path";
import { changeSchema } from "../../src/journal/changes.ts";
import { CONTROLLERS_FORMAT, JOURNAL_FORMAT } from "../../src/journal/state.ts";
import { FORMAT } from "../../src/points/manifest.ts";
import { CHECKOUT, describeTree, Host, STATE_DIRECTORY } from "../rig/mod.ts";

const FIXTURES = globSync(`${CHECKOUT}/tests/fixtures/format-*`);

// tests/slow/frozen_changes_test.ts opens those of updates, of moves, and of a journal with a controller.
Deno.test("every format up to today's has a frozen fixture", () => {
  const change = Math.max(...changeSchema.shape.format.values);
  const newest = { format: FORMAT, state: Math.max(JOURNAL_FORMAT, CONTROLLERS_FORMAT), update: change, move: change };
  assert.deepEqual(
    globSync(`${CHECKOUT}/tests/fixtures/*`).map((path) => basename(path)).sort(),
    Object.entries(newest).flatMap(([kind, length]) => Array.from({ length }, (_, n) => `${kind}-${n + 1}`)).sort(),
  );
});

for (const fixture of FIXTURES) {
  const { bundle_password, trees } = JSON.parse(Deno.readTextFileSync(`${fixture}/expected.json`));

  Deno.test(`${basename(fixture)}: the frozen bundle and repository bring the host back exactly`, async () => {
    await using host = await Host.start({ images: [] });
    await host.sh(`tar -C / -xzf ${fixture}/repository.tar.gz`);
    await host.writeFile("/root/password", bundle_password, 0o600);
    await host.ok([
      "recover",
      `${fixture}/bundle.tar.gz.enc`,
      "--password-file=/root/password",
      "--restore-all",
      "--yes",
    ]);

    for (const [path, tree] of Object.entries(trees)) {
      // Of a stack's directory, the sources and the project's files are saved, but not the directory itself.
      const times = path.startsWith("/srv/") ? [".", "compose.yaml", "app.env"] : [];
      const restored = await describeTree(host, path);
      for (const name of times) restored[name].mtime = tree[name].mtime;
      assert.deepEqual(restored, tree);
    }
    assert.deepEqual(await host.running(), ["shop-app-1"]);
    assert.equal((await host.inspect("lone")).State.Status, "created");
    const { Config, NetworkSettings } = await host.inspect("shop-app-1");
    assert.ok(Config.Env.includes("DB_PASSWORD=frozen-secret"));
    assert.equal(NetworkSettings.Networks.shop_default.IPAddress, "172.29.0.5");
    assert.equal((await host.inspect("shop_data")).Labels.kept, "yes");
  });

  Deno.test(`${basename(fixture)}: the frozen config and state carry on`, async () => {
    await using host = await Host.start({ hostname: "frozen-host" });
    await host.sh(`tar -C / -xzf ${fixture}/repository.tar.gz; tar -C / -xzf ${fixture}/state.tar.gz`);
    assert.match((await host.ok(["history"])).stdout, /shop/);
    await host.docker("create", "--name=new", "busybox");
    await host.ok(["backup"]);
    const { restore_points } = await host.json(["list", "--snapshots"]);
    assert.deepEqual(restore_points.map(({ unit }) => unit).sort(), ["lone", "new", "shop"]);
  });
}

for (let format = 1; format <= JOURNAL_FORMAT; format++) {
  Deno.test(`state-${format}: a frozen restore is finished, and can be undone`, async () => {
    const fixture = `${CHECKOUT}/tests/fixtures/state-${format}`;
    const { tree, socket, restored, replaced } = JSON.parse(Deno.readTextFileSync(`${fixture}/expected.json`));
    // The state names its image by the id that this engine's store gave it.
    await using host = await Host.start({ engine: "20.10", images: [], hostname: "frozen-host" });
    await host.sh(`tar -C / -xzf ${fixture}/host.tar.gz; docker load </srv/image.tar
      touch ${socket}; mount --bind /run/docker.sock ${socket}`);
    const journal = JSON.parse(await host.sh(`cat ${STATE_DIRECTORY}/journal/*.json`));
    assert.equal(journal.restore.commit.replaced.format, format);
    const env = { DOCKER_HOST: `unix://${socket}` };
    const assertHolds = async (expected: object) => {
      const present = Object.entries(await describeTree(host, tree));
      const few = present.filter(([path]) => !path.includes("ballast/"));
      assert.deepEqual([Object.fromEntries(few), present.length - few.length], [expected, 2001]);
    };
    // This engine never had the container, which only a journal of format 2 can make anew.
    const { code, stderr } = await host.run(["resume"], { env });
    assert.equal(code, format === 1 ? 1 : 0, stderr);
    await assertHolds(restored);
    await host.ok(["restore", "--undo", "--yes"], { env });
    await assertHolds(replaced);
    assert.deepEqual(await host.running(), ["app"]);
  });
}
