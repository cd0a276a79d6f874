import assert from "node:assert/strict";
import { Host, type HostOptions, sql } from "../rig/mod.ts";
import { logInToRegistry, startRegistry, startThreeStacks } from "../rig/three-stacks.ts";

const STORES: Record<string, HostOptions> = {
  classic: { engine: "20.10" },
  // The default from Engine 29 on. An image has another id there, and a digest even if no registry has seen it.
  containerd: {
    engine: "26.1",
    prepare: (host) => host.writeFile("/etc/docker/daemon.json", `{"features": {"containerd-snapshotter": true}}`),
  },
};

for (const [from, to] of [["classic", "containerd"], ["containerd", "classic"], ["containerd", "containerd"]]) {
  Deno.test(`stacks saved from the ${from} image store come back on the ${to} one`, async () => {
    await using old = await Host.start(STORES[from]);
    await startThreeStacks(old);
    await old.init();
    await old.ok(["backup"]);
    await old.stopEngine();

    await using host = await Host.start({ ...STORES[to], images: [], repository: old.repository });
    assert.equal((await host.docker("info", "--format={{.DriverStatus}}")).includes("containerd"), to === "containerd");
    await startRegistry(host, `${old.shared}/registry`);
    await logInToRegistry(host);
    await host.init();
    const { units } = await host.json(["restore", "--all", "--yes"]);
    assert.deepEqual(units.flatMap(({ warnings }) => warnings), []);
    assert.equal(await sql(host, "select count(*) from orders"), "1000");
    assert.equal(await host.docker("exec", "api-app-1", "cat", "/release", "/data/state"), "api 1saved");
    assert.equal(await host.docker("exec", "site-web-1", "cat", "/release", "/pages/index"), "site 1home");

    const ids = () => host.docker("ps", "--quiet", "--no-trunc");
    const restored = await ids();
    for (const stack of ["api", "shop", "site"]) await host.compose(stack, "up", "--detach");
    assert.equal(await ids(), restored, "Compose finds nothing to recreate");
    await host.ok(["restore", "--all", "--yes"]);
    assert.equal(await ids(), restored, "nor does a second restore");
  });
}
