import assert from "node:assert/strict";
import { describeTree, Host, Terminal } from "../rig/mod.ts";

Deno.test("test hosts share nothing but the shared directory, and leave nothing behind", async () => {
  let shared, pid;
  {
    await using first = await Host.start();
    await using second = await Host.start({ engine: "none", hostname: "second" });
    shared = first.shared;
    await first.composeUp("web", "services: { web: { image: busybox, volumes: [./site:/site] } }", { "site/a": "1" });
    await first.writeConfig();
    await first.sh(`echo hello >${shared}/note`);
    assert.deepEqual(await first.running(), ["web-web-1"]);
    assert.deepEqual(Object.keys(await describeTree(first, "/srv/web")), [".", "compose.yaml", "site", "site/a"]);
    assert.equal(await second.sh(`hostname; cat ${shared}/note; ls /srv`), "second\nhello");
    assert.equal(await second.exists("/etc/kopi-docka.json"), false);

    const terminal = await Terminal.open(second, "read -r word; kopi-docka $word; exit 3");
    await terminal.type("version\n");
    await terminal.waitFor("Kopia");
    assert.equal(await terminal.exitCode(), 3);

    const killed = second.start(["sleep", "1000"]);
    await killed.kill("SIGTERM");
    assert.equal((await killed.result).code, 143);
    pid = await (await second.startServer("sleep 1000")).pid();
  }
  assert.throws(() => Deno.statSync(shared), Deno.errors.NotFound);
  assert.throws(() => Deno.statSync(`/proc/${pid}`), Deno.errors.NotFound);
});
