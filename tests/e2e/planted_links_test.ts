import assert from "node:assert/strict";
import { describeTree, Host } from "../rig/mod.ts";
import { addBallast } from "../rig/random-trees.ts";

Deno.test("links that a container plants", async (t) => {
  await using host = await Host.start();
  await host.init({ backup: { exclude_patterns: ["*.log"] } });
  await host.sh("mkdir -p /srv/outside/logs; echo private >/srv/outside/secret; echo log >/srv/outside/logs/x.log");
  const outside = await describeTree(host, "/srv/outside");

  await t.step("a directory that becomes a link at the stop is saved as a link", async () => {
    await addBallast(host, "/srv/app");
    await host.sh("mkdir -p /srv/app/dir/logs; echo mine >/srv/app/dir/secret; echo log >/srv/app/dir/logs/a.log");
    const script =
      "trap 'test -e /armed && rm -r /data/dir && ln -s /srv/outside /data/dir; exit' TERM; sleep 9999 & wait";
    await host.docker("run", "--detach", "--name=app", "--volume=/srv/app:/data", "busybox", "sh", "-c", script);
    const first = (await host.json(["backup"])).units[0].backup_id;
    await host.docker("exec", "app", "touch", "/armed");
    await host.ok(["backup"]);
    const snapshots = JSON.parse(await host.kopia("snapshot", "list", "--json", "--tags=type:bind"));
    assert.match(await host.kopia("ls", "-l", snapshots.at(-1).rootEntry.obj), /^L\S+ .* dir$/m);

    await host.ok(["restore", "--unit", "app", "--at", first, "--yes", "--no-start"]);
    assert.equal(await host.sh("find /srv/app/dir -type f"), "/srv/app/dir/secret");
    assert.deepEqual(await describeTree(host, "/srv/outside"), outside);
  });

  await t.step("a source that another container has turned into a link is neither read nor written", async () => {
    await host.sh("mkdir -p /srv/outer/inner; echo mine >/srv/outer/inner/secret");
    await host.docker("create", "--name=outer", "--volume=/srv/outer:/data", "busybox");
    await host.docker("create", "--name=inner", "--volume=/srv/outer/inner:/data", "busybox");
    const before = (await host.json(["backup", "--unit", "inner"])).units[0].backup_id;
    await host.sh("rm -r /srv/outer/inner; ln -s /srv/outside /srv/outer/inner");

    const { units: [result] } = await host.json(["backup", "--unit", "inner"]);
    assert.equal(result.size_bytes, 0);
    assert.match(result.left_out[0].reason, /link that leads out/);
    const { code, stderr } = await host.run(["restore", "--unit", "inner", "--at", before, "--yes"]);
    assert.equal(code, 1);
    assert.match(stderr, /link that leads out/);
    assert.deepEqual(await describeTree(host, "/srv/outside"), outside);
  });
});
