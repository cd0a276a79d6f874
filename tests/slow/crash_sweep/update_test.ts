import assert from "node:assert/strict";
import { assertNothingLeft, containerStates, cutPower, processesOf, watcherDone } from "../../rig/aftermath.ts";
import { Checkpoints } from "../../rig/checkpoints.ts";
import { atStep, everyStepOf, type Step } from "../../rig/kill-step.ts";
import { Host, needTools, STATE_DIRECTORY, waitFor } from "../../rig/mod.ts";
import { APP, openRegistry, release, releaseIn } from "../../rig/releases.ts";

await needTools("compose", "registry", "strace");

/** Each release migrates the data to its own number, and notes if it meets data that is newer. */
const APP_SCRIPT =
  `[ "$(cat /data/schema)" -le $RELEASE ] || echo "$RELEASE started on $(cat /data/schema)" >>/log/faults
echo $RELEASE >/data/schema
[ ! -e /log/broken-$RELEASE ] || exit 1
trap 'echo $RELEASE >>/data/stops; echo $RELEASE >>/log/stops; exit 0' TERM
sleep 2147483647 & wait`;

/** What matters after a crash: the journals, and the swap. */
const RENAMES = /\/(journal|updates)\/|failed-images|renameat/;

type Attempt = (step: Step, how?: { isBroken?: boolean; rehearse?: boolean; power?: boolean }) => Promise<boolean>;

async function sweep(kind: "stack" | "container", play: (attempt: Attempt) => Promise<void>) {
  await using host = await Host.start();
  await using checkpoints = await Checkpoints.start(host);
  await openRegistry(host);
  let number = 1;
  await release(host, number, { script: APP_SCRIPT });
  await host.sh("mkdir -p /srv/app/data /var/log/app; echo 1 >/srv/app/data/schema");
  const volumes = ["/srv/app/data:/data", "/var/log/app:/log"];
  const app = { image: APP, container_name: "app", network_mode: "none", restart: "unless-stopped", volumes };
  if (kind === "stack") await host.composeUp("app", JSON.stringify({ services: { app } }));
  else {await host.sh(
      `docker run -d --name app --network none --restart unless-stopped -v ${volumes.join(" -v ")} ${APP}`,
    );}
  await host.init({ backup: { images: "none" }, update: { watch_seconds: 0, keep_days: 0 } });
  const env = checkpoints.envWithKopia;
  let running = "1";
  let published = "";

  /** False if the update ended before that step. */
  const attempt: Attempt = async (step, { isBroken = false, rehearse = false, power = false } = {}) => {
    if (published === "" || published === running) await release(host, ++number, { script: APP_SCRIPT });
    published = String(number);
    await host.sh(
      `rm -f /var/log/app/{broken-*,stops} /srv/app/data/stops; ${
        isBroken ? `touch /var/log/app/broken-${number}` : ""
      }`,
    );
    const flags = ["--unit=app", "--yes", "--retry", ...rehearse ? [] : ["--no-rehearse"]];
    const run = host.spawn(["update", ...flags], { env });
    const trail: string[] = [];
    const like = step.kind === "rename" ? RENAMES : undefined;
    const strike = () => power ? cutPower(host) : run.kill();
    let struck: Promise<unknown> | undefined;
    const traced = atStep(
      checkpoints,
      { like, ...step },
      () => run.pid(),
      () => struck = strike(),
      (line) => trail.push(line),
    );
    const { code, stderr } = await run.result;
    await Promise.all([traced(), struck]);
    checkpoints.handler = undefined;
    try {
      await watcherDone(host);
      if (power && struck) await Promise.all([host.ok(["resume"], { env }), openRegistry(host)]);
      const { app, ...others } = await containerStates(host);
      assert.equal(app, "running, restart unless-stopped");
      assert.deepEqual(Object.keys(others).filter((name) => !name.startsWith("kopi-docka-held-")), []);
      await waitFor(() => processesOf(host).some(({ command }) => command.startsWith("sleep 2147")), "the app");
      const [before, now] = [running, running = await releaseIn(host, "app")];
      assert.ok(now === before || now === published && !isBroken, `release ${now} runs`);
      assert.equal(await host.sh("cat /srv/app/data/schema /var/log/app/faults 2>/dev/null || true"), now);
      const lastWrites = (path: string) => host.sh(`grep -cx ${before} ${path} 2>/dev/null || true`);
      if (now !== before) assert.equal(await lastWrites("/srv/app/data/stops"), await lastWrites("/var/log/app/stops"));
      assert.equal(
        await host.sh(`grep -Lr '"phase": "done"' ${STATE_DIRECTORY}/updates --include='*.json' 2>/dev/null || true`),
        "",
      );
      if (!struck) assert.equal(code, isBroken ? 1 : 0);
    } catch (cause) {
      throw new Error(`After ${Deno.inspect(step)}:\n${stderr}\n${trail.slice(-30).join("\n")}`, { cause });
    }
    return struck !== undefined;
  };

  await play(attempt);
  await host.ok(["backup"], { env });
  assert.deepEqual(Object.keys(await containerStates(host)), ["app"]);
  await assertNothingLeft(host);
}

// A failing update takes every step of a good one but the last, and then those of going back.
for (
  const [kind, steps] of [["stack", "engine"], ["stack", "kopia"], ["stack", "rename"], [
    "container",
    "engine",
  ]] as const
) {
  Deno.test(`a ${kind}'s failing update, killed at any ${steps} step, ends on the old image and data`, () =>
    sweep(kind, (attempt) => everyStepOf([steps], (step) => attempt(step, { isBroken: true }))));
}

for (const kind of ["stack", "container"] as const) {
  Deno.test(`a ${kind}'s good update, killed at each write of its record, ends on the old or on the new`, () =>
    sweep(kind, (attempt) => everyStepOf(["rename"], (step) => attempt({ ...step, like: /\/updates\// }))));
}

Deno.test("so does one with a power cut at each start and stop, those of its rehearsal too", () =>
  sweep(
    "stack",
    (attempt) =>
      everyStepOf(
        ["engine"],
        (step) => attempt({ ...step, like: /\/(start|stop)\b/ }, { rehearse: true, power: true }),
      ),
  ));
