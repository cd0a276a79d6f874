import assert from "node:assert/strict";
import { describeTree, Host } from "../rig/mod.ts";

const STACK = `
services:
  app:
    image: busybox
    command: [sh, -c, "trap 'date >/large/d1/at-stop; exit' TERM; while :; do sleep 1 & wait; done"]
    environment: { DB_PASSWORD: hunter2hunter2 }
    volumes: [small:/small, large:/large, ./conf:/conf, ./one.txt:/one.txt]
volumes: { small: {}, large: {} }
`;

/** The second volume has too many files to be spooled whole. */
async function startStack(host) {
  await host.composeUp("app", STACK, { "conf/a.conf": "a", "one.txt": "one" });
  const [small, large] = [await host.volumePath("app_small"), await host.volumePath("app_large")];
  await host.sh(`
    cd ${small} && echo x >file && ln file twin && ln -s file link && mkfifo pipe && truncate -s 5M sparse
    cd ${large} && for d in 1 2 3; do mkdir -p d$d/sub && (cd d$d/sub && seq 800 | xargs touch); done
    echo log >d2/x.log && echo odd >"$(printf 'd3/caf\\351')" && echo p >d3/7.kopia-entry && echo r >d3/7
    setfattr -n user.colour -v red d2/sub/5 && chown 70:70 . && chmod 700 .`);
  return [small, large, "/srv/app/conf"];
}

for (const capture of ["staged", "direct", "stream"]) {
  Deno.test(`${capture}: a rollback is exact, keeps what was excluded, and can be undone`, async () => {
    await using host = await Host.start();
    await host.init({ backup: { capture, exclude_patterns: ["*.log"] } });
    const paths = await startStack(host);
    const describe = () => Promise.all(paths.map((path) => describeTree(host, path)));
    const { units: [result] } = await host.json(["backup"]);
    assert.deepEqual([result.success, result.warnings, result.consistency], [true, [], "cold"]);
    const saved = await describe();

    await host.sh(`cd ${paths[1]} && rm -r d1/sub && echo stale >d2/stale && echo two >/srv/app/one.txt`);
    await host.compose("app", "stop");
    const replaced = await describe();
    await host.ok(["restore", "--unit", "app", "--yes"]);
    assert.deepEqual(await describe(), saved);
    assert.equal(await host.readFile("/srv/app/one.txt"), "one");
    assert.deepEqual(await host.running(), ["app-app-1"]);

    await host.ok(["restore", "--undo", "--yes"]);
    assert.deepEqual(await describe(), replaced);
    assert.deepEqual(await host.running(), []);
  });
}
