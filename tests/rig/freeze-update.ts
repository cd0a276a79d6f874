// Freezes a host in the middle of an update and after it. Run it as root once for each new format of the update's record:
//   deno run --allow-all tests/rig/freeze-update.ts tests/fixtures/update-N
import { CONFIG, createApp, FROZEN_HOST, makeImage, pack, TREE, writeExpected } from "./freeze-host.ts";
import { describeTree, Host } from "./mod.ts";

const [directory] = Deno.args;
await Deno.mkdir(directory); // An existing fixture is never written again.
await using host = await Host.start(FROZEN_HOST);
for (const release of [1, 2]) await makeImage(host, release);
await host.sh(`mkdir ${TREE}; echo stays >${TREE}/stays; echo 1 >${TREE}/schema; ${createApp(1)}; docker start app`);
await host.init(CONFIG);
const before = { tree: await describeTree(host, TREE), image: (await host.inspect("app")).Image };

await host.writeFile(
  "/root/upgrade",
  `#!/bin/sh -e
  docker rm --force app; ${createApp(2)}; echo 2 >${TREE}/schema; echo new >${TREE}/added
  ${pack("/root/applying.tar.gz")}
  docker start app`,
  0o755,
);
await host.ok(["update", "--unit=app", "--yes", "--watch=0", "--", "/root/upgrade"]);
await host.sh(pack("/root/done.tar.gz"));
for (const name of ["applying.tar.gz", "done.tar.gz"]) {
  await Deno.copyFile(host.path(`/root/${name}`), `${directory}/${name}`);
}
await writeExpected(directory, { before, after: { tree: await describeTree(host, TREE) } });
