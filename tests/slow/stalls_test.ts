import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { assertNothingLeft, containerStates, inspectAll, watcherDone } from "../rig/aftermath.ts";
import { Checkpoints } from "../rig/checkpoints.ts";
import { withOnePoint } from "../rig/failing-backup.ts";
import { Host, needTools, startS3, STATE_DIRECTORY, waitFor } from "../rig/mod.ts";

await needTools("kopia", "gofakes3", "filesystems");

Deno.test("a server that freezes or goes away ends the run with the cause", async (t) => {
  await using host = await Host.start();
  await using checkpoints = await Checkpoints.start(host);
  const env = checkpoints.envWithKopia;
  let s3 = await startS3(host);
  await host.writeConfig({ kopia: { kopia_params: s3.params } });
  await host.ok(["init"], { env: s3.env });
  const { data, assertFailed, assertRecovers } = await withOnePoint(host);
  const impatient = { kopia: { kopia_params: s3.params, stall_timeout: 8 }, backup: { capture: "direct" } };
  const backup = ["--config", await host.writeConfig(impatient, "/root/impatient.json"), "backup"];

  await t.step("frozen from the start: nothing is stopped", async () => {
    const { StartedAt } = (await inspectAll(host)).app.State;
    await s3.process.kill("SIGSTOP");
    const result = await host.run(backup);
    await s3.process.kill("SIGCONT");
    await assertFailed(result, /The storage does not answer.*no progress for 8 s/);
    assert.equal((await inspectAll(host)).app.State.StartedAt, StartedAt);
  });
  await t.step("frozen while the containers are down", async () => {
    checkpoints.once("before", /snapshot create/, () => s3.process.kill("SIGSTOP"));
    const result = await host.run(backup, { env });
    await s3.process.kill("SIGCONT");
    await assertFailed(result, /The storage does not answer/);
  });
  await t.step("cut off in the middle of an upload", async () => {
    await host.sh(`head -c 150M /dev/urandom >${data}/large`);
    const run = host.spawn(backup);
    await waitFor(() => host.sh(`find ${s3.directory}/backups -size +1M`), "the first pack");
    await s3.stop();
    await assertFailed(await run.result, /The storage (cannot be reached|does not answer)/);
    await host.sh(`rm ${data}/large`);
    s3 = await startS3(host);
  });
  await t.step("the next run cleans up, and the first point restores exactly", () => assertRecovers());
});

Deno.test("task_timeout ends every capture, with the containers back", async (t) => {
  await using host = await Host.start({ prepare: (host) => host.mountNew("btrfs", "/var/lib/docker/volumes") });
  await using checkpoints = await Checkpoints.start(host);
  await host.init();
  const { assertFailed, assertRecovers } = await withOnePoint(host);
  for (const capture of ["snapshot", "staged", "direct", "stream"]) {
    await t.step(capture, async () => {
      const config = await host.writeConfig({ backup: { capture, task_timeout: 4 } }, "/root/hasty.json");
      const run = host.spawn(["--config", config, "backup"], { env: checkpoints.envWithKopia });
      await checkpoints.once("before", /snapshot create/, () => run.result);
      await assertFailed(await run.result, /Saving data took longer than 4 s/);
    });
  }
  await t.step("the next run cleans up, and the first point restores exactly", () => assertRecovers());
});

Deno.test("an engine that is slow or restarts, and a full state disk, leave nothing down", async (t) => {
  await using host = await Host.start();
  await using checkpoints = await Checkpoints.start(host);
  const { env } = checkpoints;
  await host.init();
  const { assertFailed, assertRecovers } = await withOnePoint(host);
  const states = await containerStates(host);

  await t.step("slow in every answer to a change", async () => {
    checkpoints.handler = ({ text }) => text.startsWith("POST") && sleep(2000);
    await host.ok(["backup"], { env });
    checkpoints.handler = undefined;
    assert.deepEqual(await containerStates(host), states);
  });
  await t.step("SIGKILL while the stop is still on its way to the engine", async () => {
    const run = host.spawn(["backup"], { env });
    await checkpoints.once("before", /\/stop/, () => run.kill());
    await watcherDone(host);
    assert.deepEqual(await containerStates(host), states);
  });
  for (const signal of ["SIGTERM", "SIGKILL"] as const) {
    await t.step(`restarted by ${signal} in the window`, async () => {
      const hook = "#!/bin/sh\ntouch /root/waiting; while [ -e /root/waiting ]; do sleep 0.1; done\n";
      await host.writeFile("/root/hook", hook, 0o700);
      const config = await host.writeConfig({ backup: { hooks: { before_source: "/root/hook" } } }, "/root/hook.json");
      const run = host.spawn(["--config", config, "backup"]);
      await waitFor(() => host.exists("/root/waiting"));
      await host.stopEngine(signal);
      await host.sh("rm /root/waiting");
      await run.waitForOutput("Waiting for the Docker engine");
      await host.startEngine();
      await assertFailed(await run.result, /Cannot reach the Docker engine/);
    });
  }
  await t.step("SIGKILL in a restore while the engine is still making a container", async () => {
    await host.docker("update", "--cpu-shares=512", "app");
    const run = host.spawn(["restore", "--unit", "app", "--yes"], { env });
    await checkpoints.once("before", /\/containers\/create/, async () => {
      await run.kill();
      await checkpoints.once("after", /app-kopi-docka-\w+\/json/, () => {});
    });
    await watcherDone(host);
    assert.deepEqual(await containerStates(host), states);
  });
  await t.step("an old container that cannot be removed does not keep its successor down", async () => {
    const { Id } = await host.inspect("app");
    checkpoints.once("before", /^DELETE/, () => ({ status: 500, message: "device or resource busy" }));
    const { code, stderr } = await host.run(["restore", "--unit", "app", "--yes"], { env });
    assert.equal(code, 1);
    assert.match(stderr, /was not removed: Docker: device or resource busy/);
    const [successor] = await host.running();
    assert.match(successor, /^app-kopi-docka-/);
    await host.sh(`docker rm ${Id}; docker rename ${successor} app`);
  });
  await t.step("with no room for the journal, nothing is stopped", async () => {
    const { StartedAt } = (await inspectAll(host)).app.State;
    await host.sh(
      `mount -t tmpfs -o size=4k tmpfs ${STATE_DIRECTORY}/journal; echo >${STATE_DIRECTORY}/journal/filler`,
    );
    const result = await host.run(["backup"]);
    await watcherDone(host);
    await host.sh(`umount ${STATE_DIRECTORY}/journal`);
    await assertFailed(result, /No space left/);
    assert.equal((await inspectAll(host)).app.State.StartedAt, StartedAt);
    await assertNothingLeft(host);
  });
  await t.step("the next run cleans up, and the first point restores exactly", () => assertRecovers(2));
});
