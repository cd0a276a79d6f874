import assert from "node:assert/strict";
import { describeTree, Host } from "../rig/mod.ts";

/** With `restless` there, it changes the directory in every way as it stops, which is after a rollback's first plan. */
const STACK = `
services:
  app:
    image: busybox
    command:
      - sh
      - -c
      - >
        trap 'cd /data; [ ! -e restless ] || { echo late >>7; rm 8 2 pipe; mv 9 10; touch new; chmod 600 odd*; ln 11 twin; rm -r sub; }; exit' TERM;
        while :; do sleep 1 & wait; done
    volumes: [data:/data]
volumes: { data: {} }
`;

Deno.test("a rollback of a large directory is exact, also in what changes at the stop, and so is its undo", async () => {
  await using host = await Host.start();
  await host.init({ backup: { exclude_patterns: ["./*.tmp"] } });
  await host.composeUp("app", STACK);
  const data = host.volumePath("app_data");
  await host.sh(`cd ${data}; seq 12000 | xargs touch; for n in $(seq 20); do echo $n >$n; done
    mkdir sub; echo s >sub/f; mkfifo pipe; ln 3 link; echo odd >"$(printf 'odd\\351')"; touch a.tmp; sleep 0.1`);
  await host.ok(["backup"]);
  const saved = await describeTree(host, data);

  await host.sh(`cd ${data}; echo night >1; echo night >2; rm 4; touch restless`);
  const { stdout } = await host.ok(["restore", "--unit", "app", "--yes"]);
  assert.match(stdout, /only what differs is fetched/);
  assert.deepEqual(await describeTree(host, data), saved);

  await host.ok(["restore", "--undo", "--yes"]);
  const undone = await host.sh(`cd ${data}; cat 1 7 10 twin; ls -d 2 4 8 9 new pipe sub 2>/dev/null || :`);
  assert.deepEqual(undone.trim().split("\n"), ["night", "7", "late", "9", "11", "new"]);
});
