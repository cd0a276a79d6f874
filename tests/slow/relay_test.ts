// A run of many units stores its small snapshots through one Kopia server of its own.
import assert from "node:assert/strict";
import { assertNothingLeft, killMatching, processesOf, watcherDone } from "../rig/aftermath.ts";
import { Checkpoints } from "../rig/checkpoints.ts";
import { describeTree, Host } from "../rig/mod.ts";

const UNITS = ["blog", "chat", "mail", "shop", "wiki"];
const THROUGH_RELAY = /client\.config.* snapshot create/;

Deno.test("the relay saves time, and its end loses nothing", async (t) => {
  await using host = await Host.start();
  await host.init({ backup: { images: "none" }, retention: { latest: 100 } });
  for (const unit of UNITS) {
    await host.sh(`mkdir -p /srv/data/${unit}; cd /srv/data/${unit}; for n in $(seq 120); do echo $n >$n; done`);
    await host.docker("run", "--detach", `--name=${unit}`, "--network=none", `-v=/srv/data/${unit}:/data`, "busybox");
  }
  await using checkpoints = await Checkpoints.start(host);
  const env = checkpoints.envWithKopia;
  const passNight = () => host.sh(`for unit in ${UNITS.join(" ")}; do date +%N >/srv/data/$unit/7; done; sleep 0.1`);
  const hasRelay = () => processesOf(host).some(({ command }) => command.includes("server start"));

  async function assertNewestPointsAreExact() {
    await host.ok(["restore", "--all", "--to=/root/out"]);
    for (const unit of UNITS) {
      const path = `/srv/data/${unit}`;
      assert.deepEqual(await describeTree(host, `/root/out/${unit}/host${path}`), await describeTree(host, path));
    }
    await host.sh("rm -r /root/out");
  }

  await t.step("a night goes through it, reads no directory, and leaves no server", async () => {
    await host.ok(["backup"]);
    await passNight();
    const calls: string[] = [];
    checkpoints.handler = ({ kind, when, text }) => void (kind === "kopia" && when === "before" && calls.push(text));
    await host.ok(["backup"], { env });
    assert.ok(calls.some((text) => THROUGH_RELAY.test(text)), calls.join("\n"));
    assert.deepEqual(calls.filter((text) => text.includes("content show")), []);
    assert.equal(hasRelay(), false);
    await assertNewestPointsAreExact();
  });

  await t.step("it runs no schedule that somebody has given bare Kopia on this host", async () => {
    await host.sh("mkdir /home/docs; echo kept >/home/docs/letter");
    await host.kopia("snapshot", "create", "/home/docs");
    await host.kopia("policy", "set", "/home/docs", "--snapshot-interval=1s", "--run-missed=true");
    const before = await host.kopia("snapshot", "list", "--json", "/home/docs");
    await host.ok(["backup"]);
    assert.equal(await host.kopia("snapshot", "list", "--json", "/home/docs"), before);
  });

  await t.step("once the storage has failed, no further unit is stopped", async () => {
    const since = Date.now() / 1000;
    const away = `${host.repository}-away`;
    const lost = checkpoints.once(
      "before",
      /snapshot create/,
      () => host.sh(`mv ${host.repository} ${away}; touch ${host.repository}`),
    );
    assert.equal((await host.run(["backup"], { env })).code, 1);
    await lost;
    await host.sh(`rm ${host.repository}; mv ${away} ${host.repository}`);
    const deaths = await host.docker("events", `--since=${since}`, "--until=0s", "--filter=event=die");
    assert.ok(deaths.split("\n").length <= 2, deaths);
  });

  await t.step("when it dies, the run goes on without it", async () => {
    await passNight();
    const killed = checkpoints.once("before", THROUGH_RELAY, () => killMatching(host, /server start/));
    const { units } = await host.json(["backup"], { env });
    await killed;
    assert.deepEqual(units.flatMap(({ warnings }) => warnings), []);
    await assertNewestPointsAreExact();
  });

  await t.step("it ends with a run that is killed, and the next run clears up", async () => {
    await passNight();
    const run = host.spawn(["backup"], { env });
    await checkpoints.once("after", THROUGH_RELAY, () => run.kill());
    await watcherDone(host);
    assert.equal(hasRelay(), false);
    assert.deepEqual(await host.running(), UNITS);
    await host.ok(["backup"]);
    await assertNewestPointsAreExact();
    await host.ok(["verify", "--read-percent=100"]);
    await assertNothingLeft(host);
  });

  await t.step("a small source whose files are all replaced by noise still raises the alarm", async () => {
    await host.sh("cd /srv/data/wiki; for n in *; do head -c 5000 /dev/urandom >$n; done");
    assert.match((await host.json(["backup"])).warnings.join("\n"), /wiki.*rewritten/);
  });
});
