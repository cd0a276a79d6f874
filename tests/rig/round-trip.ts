import assert from "node:assert/strict";
import type { Host } from "./host.ts";
import { describeTree } from "./tree.ts";

/** Starts the container `app`, with some files in its volume `data`. */
export async function startApp(host: Host): Promise<void> {
  await host.docker("run", "--detach", "--name=app", "--network=none", "--volume=data:/data", "busybox");
  await host.sh(`cd ${host.volumePath("data")}; mkdir sub; head -c 300000 /dev/urandom >sub/random; echo hello >note`);
}

/** Backs up `app` with no credentials in the environment, damages its data, and restores it from the storage alone. */
export async function assertRoundTrip(host: Host): Promise<void> {
  const volume = host.volumePath("data");
  await host.writeFile(`${volume}/note`, crypto.randomUUID());
  const saved = await describeTree(host, volume);
  await host.ok(["backup"]);
  await host.sh(`rm -r ${volume}/sub; echo stale >${volume}/note; rm -rf /var/lib/kopi-docka/repositories/*/cache`);
  await host.ok(["restore", "--unit", "app", "--yes"]);
  assert.deepEqual(await describeTree(host, volume), saved);
  assert.deepEqual(await host.running(), ["app"]);
}

/** A command must fail with this message, and without having stopped `app`. */
export async function assertRefused(host: Host, args: string[], expected: RegExp, env = {}): Promise<void> {
  const startedAt = (await host.inspect("app")).State.StartedAt;
  const { code, stderr } = await host.run(args, { env });
  assert.equal(code, 1, stderr);
  assert.match(stderr, expected);
  assert.deepEqual([(await host.inspect("app")).State.StartedAt, await host.running()], [startedAt, ["app"]]);
}
