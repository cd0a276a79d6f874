import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { basename } from "node:path";
import { containerStates } from "../rig/aftermath.ts";
import { adoptContainer, createApp, FROZEN_HOST, phasesIn, REPOSITORY, thaw, TREE } from "../rig/freeze-host.ts";
import { HostPair } from "../rig/host-pair.ts";
import { CHECKOUT, describeTree, Host, STATE_DIRECTORY } from "../rig/mod.ts";
import { startSwarm, until } from "../rig/swarm.ts";

const expectedOf = (fixture: string) => JSON.parse(Deno.readTextFileSync(`${fixture}/expected.json`));

async function pointsOf(host: Host): Promise<string[]> {
  const { restore_points } = await host.json(["list", "--snapshots"]);
  return restore_points.map(({ host, pinned }) => pinned ? `${host}, pinned` : host);
}

for (const fixture of globSync(`${CHECKOUT}/tests/fixtures/update-*`)) {
  Deno.test(`${basename(fixture)}: a frozen update is taken back`, async (t) => {
    const { before, after } = expectedOf(fixture);
    await using host = await Host.start(FROZEN_HOST);
    const thawAt = async (phase: string) => {
      await thaw(host, `${fixture}/${phase}.tar.gz`);
      await host.sh(createApp(2));
      assert.deepEqual([await phasesIn(host, "updates"), await describeTree(host, TREE)], [[phase], after.tree]);
    };
    const assertAsBefore = async () => {
      assert.deepEqual({ tree: await describeTree(host, TREE), image: (await host.inspect("app")).Image }, before);
      assert.deepEqual(await containerStates(host), { app: "running, restart always" });
      assert.deepEqual([await phasesIn(host, "updates"), await pointsOf(host)], [[], ["frozen-host"]]);
    };

    await t.step("by resume, where it was cut off", async () => {
      await thawAt("applying");
      assert.match((await host.ok(["resume"])).stderr, /applied only in part/);
      await assertAsBefore();
    });

    await t.step("by update --undo, where it had ended", async () => {
      await thawAt("done");
      await host.docker("start", "app");
      assert.deepEqual(await pointsOf(host), ["frozen-host, pinned"]);
      await host.ok(["update", "--undo", "--yes"]);
      await assertAsBefore();
    });
  });
}

for (const fixture of globSync(`${CHECKOUT}/tests/fixtures/move-*`)) {
  Deno.test(`${basename(fixture)}: a frozen move leaves the unit running on one host`, async (t) => {
    const { container, tree } = expectedOf(fixture);
    await using pair = await HostPair.start(FROZEN_HOST);
    const { old, fresh } = pair;
    for (const host of [old, fresh]) {
      await host.sh(`mkdir -p ${old.repository} ${REPOSITORY}; mount --bind ${old.repository} ${REPOSITORY}`);
    }
    const thawAt = async (phase: string, restart: string) => {
      // The old host's archive has the repository, so it comes last.
      for (const host of [fresh, old]) await thaw(host, `${fixture}/${phase}-${host.hostname}.tar.gz`);
      await adoptContainer(old, container, await old.sh(createApp(1, { restart })));
      assert.deepEqual(await phasesIn(old, "moves"), [phase]);
    };
    const assertRunsOnOldHost = async () => {
      assert.deepEqual(await containerStates(old), { app: "running, restart always" });
      assert.deepEqual([await phasesIn(old, "moves"), await describeTree(old, TREE)], [[], tree]);
    };
    const statusOf = async (host: Host) =>
      JSON.parse((await host.run(["status", "--json"])).stdout).units.map(({ state }) => state);

    await t.step("before the offer, resume starts it here, and the other host leaves its data alone", async () => {
      await thawAt("down", "always");
      await old.ok(["resume"]);
      await assertRunsOnOldHost();
      await fresh.ok(["resume"]);
      assert.deepEqual([await phasesIn(fresh, "moves"), await containerStates(fresh)], [["filling"], {}]);
    });

    await t.step("after it, resume learns that it runs there, and hands its points over", async () => {
      await thawAt("offered", "no");
      assert.match((await old.ok(["resume"])).stderr, /It runs on new-host/);
      assert.deepEqual(await containerStates(old), { app: "created, restart no" });
      assert.deepEqual(await phasesIn(old, "moves"), ["settled"]);
      assert.deepEqual(await pointsOf(old), ["new-host", "new-host, pinned"]);
    });

    await t.step("with the other host silent it stays stopped, until move --reclaim", async () => {
      await thawAt("offered", "no");
      await old.sh("mv /root/.ssh/id_ed25519 /root/key");
      const { code, stderr } = await old.run(["resume"]);
      assert.deepEqual([code, await old.running()], [1, []]);
      assert.match(stderr, /new-host may be running it/);
      await old.ok(["move", "--reclaim", "--unit=app", "--yes"]);
      await assertRunsOnOldHost();
    });

    await t.step("once it has ended, the old host saves nothing, and can reclaim the unit", async () => {
      await thawAt("settled", "no");
      assert.deepEqual([(await old.json(["backup"])).units, await statusOf(old)], [[], ["moved"]]);
      await old.ok(["move", "--reclaim", "--unit=app", "--yes"]);
      await assertRunsOnOldHost();
    });
  });
}

Deno.test("state-3: resume scales a frozen journal's Swarm service up again", async () => {
  const fixture = `${CHECKOUT}/tests/fixtures/state-3`;
  const { socket, service } = expectedOf(fixture);
  await using host = await startSwarm({ hostname: "frozen-host" });
  await host.docker("service", "create", ...service);
  await host.docker("service", "scale", "--detach", "web=0");
  await until(host, "web 0/0");
  await host.sh(`tar -C / -xzf ${fixture}/host.tar.gz; touch ${socket}; mount --bind /run/docker.sock ${socket}`);
  assert.equal(JSON.parse(await host.sh(`cat ${STATE_DIRECTORY}/journal/*.json`)).format, 3);
  await host.ok(["resume"]);
  await until(host, "web 2/2");
  assert.equal(Object.keys(await containerStates(host)).filter((name) => !name.startsWith("web.")).length, 0);
  assert.equal(await host.sh(`ls ${STATE_DIRECTORY}/journal`), "");
});
