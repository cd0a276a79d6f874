import assert from "node:assert/strict";
import { Host, PASSWORD } from "../rig/mod.ts";
import { measure } from "./measure.ts";
import { median } from "./samples.ts";
import type { Run } from "./scenarios.ts";

export const KOPIA_LIST = "kopia snapshot list";

const COMMANDS = { list: ["list", "--snapshots"], status: ["status"], backup: ["backup", "--unit=app0"] };

/** Gives the host a real history. The result copies that under 99 other hostnames: 5,000 points of one volume each. */
export async function makeHistory(host: Host, scale: number): Promise<() => Promise<void>> {
  const [units, nights, hosts] = [10, 5, 100].map((full) => Math.ceil(full * Math.cbrt(scale))) as [
    number,
    number,
    number,
  ];
  await host.init({ retention: { latest: nights }, backup: { images: "none" } });
  for (let unit = 0; unit < units; unit++) {
    await host.docker(
      "run",
      "--detach",
      `--name=app${unit}`,
      "--network=none",
      `--volume=data${unit}:/data`,
      "busybox",
    );
  }
  for (let night = 0; night < nights; night++) await host.ok(["backup"]);
  return async () => {
    for (let other = 1; other < hosts; other++) {
      await host.kopia("--no-auto-maintenance", "snapshot", "copy-history", "@test-host", `@host${other}`);
    }
    await host.ok(["repo-maintenance"]);
  };
}

export async function manyPoints({ rounds, scale, samples }: Run): Promise<void> {
  await using host = await Host.start();
  const multiply = await makeHistory(host, scale);
  await host.kopia("repository", "status");
  const bareList = ["kopia", "--config-file=/var/lib/bare-kopia/repository.config", "--disable-file-logging"]
    .concat("snapshot", "list", "--all", "--json");
  const env = { KOPIA_PASSWORD: PASSWORD };

  async function timeAll() {
    const work = `${(await host.json(COMMANDS.list)).restore_points.length} points`;
    const seconds: Record<string, number[]> = {};
    const calls: Record<string, number> = {};
    const time = async (name: string, start: Parameters<typeof measure>[1]) => {
      const measured = (await measure(host, start)).seconds;
      (seconds[name] ??= []).push(measured);
      samples.add(work, name, "total", measured);
    };
    for (let round = 0; round < rounds; round++) {
      await time(KOPIA_LIST, () => host.start(bareList, { env }));
      await time(`${KOPIA_LIST} --no-retention`, () => host.start([...bareList, "--no-retention"], { env }));
      for (const [name, args] of Object.entries(COMMANDS)) await time(name, () => host.spawn(args));
    }
    for (const [name, args] of Object.entries(COMMANDS)) {
      calls[name] = (await host.ok(["--log-level=DEBUG", ...args])).stderr.match(/kopia [a-z ]*: \d+ ms/g)!.length;
    }
    console.error(`  ${work}, Kopia calls: ${JSON.stringify(calls)}`);
    return { seconds, calls };
  }

  const few = await timeAll();
  await multiply();
  const many = await timeAll();
  assert.deepEqual(many.calls, few.calls, "the number of Kopia calls must not grow");
  for (const [name, values] of Object.entries(many.seconds)) {
    samples.add("added", name, "total", median(values) - median(few.seconds[name]!));
  }
}
