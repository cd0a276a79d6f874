import assert from "node:assert/strict";
import { Host } from "./host.ts";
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

/** Brings `app` back on an empty host from a bundle and its password alone. `serve` starts the storage's server there. */
export async function assertRecovery(host: Host, serve: (fresh: Host) => Promise<unknown>): Promise<void> {
  const passwordFile = `${host.shared}/bundle-password`;
  await host.writeFile(passwordFile, "dummy-bundle-password", 0o600);
  const { file } = await host.json(["disaster-recovery", "--output", host.shared, "--password-file", passwordFile]);
  await using fresh = await Host.start({ hostname: "new-host" });
  await serve(fresh);
  await fresh.ok(["recover", file, "--password-file", passwordFile, "--restore-all", "--yes"]);
  assert.deepEqual(await fresh.running(), ["app"]);
  assert.deepEqual(
    await describeTree(fresh, fresh.volumePath("data")),
    await describeTree(host, host.volumePath("data")),
  );
}
