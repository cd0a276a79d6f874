import assert from "node:assert/strict";
import { Host, needTools, startS3, waitFor } from "../rig/mod.ts";

await needTools("gofakes3", "kopia");

Deno.test("change-password, killed at each of its Kopia calls in turn, leaves every repository open to us", async () => {
  await using host = await Host.start({ engine: "none" });
  const s3 = await startS3(host);
  await host.writeConfig({ replicas: [{ name: "cloud", kopia_params: s3.params }] });
  await host.ok(["init"], { env: s3.env });
  await host.writeFile(
    "/root/kopia",
    `#!/bin/bash
    echo >>/root/calls
    [[ $(wc -l </root/calls) != "$KILL_AT" ]] || kill -KILL $PPID
    exec ${await host.sh("command -v kopia")} "$@"`,
    0o700,
  );
  let kills = 0;
  for (let code = 137; code !== 0;) {
    await host.sh(": >calls");
    const env = { KOPI_DOCKA_KOPIA: "/root/kopia", KILL_AT: `${kills + 1}` };
    ({ code } = await host.run(["change-password", "--generate"], { env }));
    if (code !== 0) kills++;
    assert.ok(code === 0 || code === 137, `exit ${code}`);
    await waitFor(async () => !(await host.sh("ps -eo args")).includes("change-password"), "Kopia to end");
    await host.ok(["kopia", "--", "snapshot", "list"]);
    await host.ok(["kopia", "--replica", "cloud", "--", "snapshot", "list"]);
    if (await host.exists("/etc/.kopi-docka.password.new")) await host.ok(["change-password"]);
  }
  assert.ok(kills >= 8, `only ${kills} calls`);
});
