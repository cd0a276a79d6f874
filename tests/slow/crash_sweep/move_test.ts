import assert from "node:assert/strict";
import { containerStates, killMatching, processesOf, watcherDone } from "../../rig/aftermath.ts";
import { Checkpoints } from "../../rig/checkpoints.ts";
import { HostPair } from "../../rig/host-pair.ts";
import { atStep, everyStepOf, type Step } from "../../rig/kill-step.ts";
import { type Host, needTools, waitFor } from "../../rig/mod.ts";

await needTools("sshd", "strace");

/** Its last act is a write, which must reach whichever host runs it next. */
const APP = `echo $(cat /data/last) >/met; trap 'date +%s%N$$$RANDOM | tee /data/last >/log/last; exit 0' TERM
sleep 2147483647 & wait`;
const RENAMES = /\/(journal|moves)\/|renameat/;

type Blow = "sender" | "receiver" | "link";

type Attempt = (step: Step, watched: "sender" | "receiver", blow: Blow) => Promise<boolean>;

async function sweep(play: (attempt: Attempt) => Promise<void>) {
  await using pair = await HostPair.start();
  const hosts = [pair.old, pair.fresh];
  await using oldPoints = await Checkpoints.start(pair.old);
  await using freshPoints = await Checkpoints.start(pair.fresh);
  const checkpointsOf = (host: Host) => host === pair.old ? oldPoints : freshPoints;
  const envOf = (host: Host) => checkpointsOf(host).envWithKopia;
  for (const host of hosts) {
    const variables = Object.entries(envOf(host)).map((pair) => pair.join("=")).join(" ");
    await host.writeFile("/usr/local/bin/peer", `#!/bin/sh\nexec env ${variables} kopi-docka "$@"\n`, 0o755);
    await host.sh("mkdir /var/log/app");
  }
  await pair.old.docker(...["run", "-d", "--name=app", "--network=none", "--restart=always"], ...[
    "-v",
    "data:/data",
    "-v",
    "/var/log/app:/log",
    "busybox",
    "sh",
    "-c",
    APP,
  ]);
  await pair.init({ backup: { images: "none" }, retention: { latest: 1, daily: 0, weekly: 0, monthly: 0, annual: 0 } });
  let [sender, receiver] = hosts;

  /** The starts and ends of the app on both hosts since then, in their order. */
  const livesSince = async (since: number) => {
    const events = await Promise.all(hosts.map(async (host) => {
      const filters = ["--filter=event=start", "--filter=event=die", "--format={{.TimeNano}} {{.Action}}"];
      const lines = await host.docker("events", `--since=${since}`, "--until=0s", ...filters);
      return lines.split("\n").filter(Boolean).map((line) => `${line} ${host.hostname}`);
    }));
    return events.flat().sort().map((line) => line.split(" ").slice(1) as [string, string]);
  };

  /** False if the move ended before that step of `watched`. */
  const attempt: Attempt = async (step, watched, blow) => {
    const since = Date.now() / 1000;
    const flags = [`--to=${receiver.hostname}`, "--remote=peer", "--rounds=1", "--yes"];
    const run = sender.spawn(["move", "--unit=app", ...flags], { env: envOf(sender) });
    const blows = {
      sender: () => run.kill(),
      receiver: () => killMatching(receiver, /^(?!ssh|bash -c).* move-peer$/),
      // No new session gets through either, until the cable is back.
      link: () => sender.sh("ip link set cable down").then(() => killMatching(sender, /^\S*ssh .*move-peer$/)),
    };
    const trail: string[] = [];
    let struck: Promise<unknown> | undefined;
    const traced = atStep(
      checkpointsOf(watched === "sender" ? sender : receiver),
      { like: step.kind === "rename" ? RENAMES : undefined, ...step },
      () => watched === "sender" ? run.pid() : outerPidOfPeer(receiver),
      () => struck = blows[blow](),
      (line) => trail.push(line),
    );
    const { code, stderr } = await run.result;
    await struck;
    try {
      if (blow === "link" && struck) await sender.sh("ip link set cable up");
      await traced();
      for (const host of hosts) checkpointsOf(host).handler = undefined;
      for (const host of hosts) await watcherDone(host);
      if (blow === "link") await sender.ok(["resume", "--wait"], { env: envOf(sender) });
      await waitFor(() => !processesOf(receiver).some(({ command }) => /move-peer$/.test(command)), "the peer to end");
      await watcherDone(receiver);
      if (!struck) assert.equal(code, 0);

      const lives = await livesSince(since);
      const running = new Set([sender.hostname]);
      for (const [action, host] of lives) {
        if (action === "start") running.add(host);
        else running.delete(host);
        assert.ok(running.size <= 1, `it ran on both: ${lives.join("; ")}`);
      }
      const lastToEnd = hosts.find(({ hostname }) => hostname === lives.findLast(([action]) => action === "die")?.[1]);
      if (running.has(receiver.hostname)) [sender, receiver] = [receiver, sender];
      assert.deepEqual(await containerStates(sender), { app: "running, restart always" });
      assert.deepEqual(
        Object.values(await containerStates(receiver)).filter((state) => state !== "exited, restart no"),
        [],
      );
      await waitFor(() => processesOf(sender).some(({ command }) => command.startsWith("sleep 2147")), "the app");
      if (lastToEnd) {
        assert.equal(await sender.docker("exec", "app", "cat", "/met"), await lastToEnd.sh("cat /var/log/app/last"));
      }
    } catch (cause) {
      throw new Error(`After ${blow} at ${Deno.inspect(step)}:\n${stderr}\n${trail.slice(-30).join("\n")}`, { cause });
    }
    return struck !== undefined;
  };

  await play(attempt);
  await sender.ok(["backup"], { env: envOf(sender) });
  await sender.ok(["verify"], { env: envOf(sender) });
  const recipes = JSON.parse(await sender.kopia("snapshot", "list", "--all", "--json")).filter(({ tags }) =>
    tags["tag:type"] === "recipe"
  );
  assert.deepEqual(new Set(recipes.map(({ source }) => source.host)), new Set([sender.hostname]));
}

for (const side of ["sender", "receiver"] as const) {
  Deno.test(`a move whose ${side} is killed at any step ends on one host, with its points`, () =>
    sweep((attempt) => everyStepOf(["engine", "kopia", "rename"], (step) => attempt(step, side, side))));
}

Deno.test("so does one whose link is cut at any change that either side makes", () =>
  sweep(async (attempt) => {
    await everyStepOf(["engine", "rename"], (step) => attempt(step, "sender", "link"));
    await everyStepOf(["engine"], (step) => attempt(step, "receiver", "link"));
    await everyStepOf(["rename"], (step) => attempt({ ...step, like: /\/moves\// }, "receiver", "link"));
  }));

/** The pid by which the test knows the answering end on that host. */
function outerPidOfPeer(host: Host): Promise<number> {
  const network = Deno.readLinkSync(host.path("").replace(/root$/, "ns/net"));
  const isPeer = (pid: string) => {
    try {
      const command = Deno.readTextFileSync(`/proc/${pid}/cmdline`);
      return /deno.*\0move-peer\0$/s.test(command) && Deno.readLinkSync(`/proc/${pid}/ns/net`) === network;
    } catch {
      return false; // It is no process, or has just ended.
    }
  };
  return waitFor(() => Number([...Deno.readDirSync("/proc")].find(({ name }) => isPeer(name))?.name), "the peer");
}
