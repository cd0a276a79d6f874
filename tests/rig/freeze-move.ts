// Freezes both hosts at three moments of a move. Run it as root once for each new format of the move's records:
//   deno run --allow-all tests/rig/freeze-move.ts tests/fixtures/move-N
import assert from "node:assert/strict";
import {
  CONFIG,
  createApp,
  FROZEN_HOST,
  makeImage,
  pack,
  phasesIn,
  REPOSITORY,
  TREE,
  writeExpected,
} from "./freeze-host.ts";
import { HostPair } from "./host-pair.ts";
import { describeTree, type Host, waitFor } from "./mod.ts";

const [directory] = Deno.args;
await Deno.mkdir(directory); // An existing fixture is never written again.
await using pair = await HostPair.start(FROZEN_HOST);
const { old, fresh } = pair;
for (const host of [old, fresh]) {
  await host.sh(`mkdir -p ${old.repository} ${REPOSITORY}; mount --bind ${old.repository} ${REPOSITORY}`);
}
await makeImage(old, 1);
await old.sh(`mkdir ${TREE}; echo moves >${TREE}/note; ${createApp(1, { stopSeconds: 3 })}; docker start app`);
await pair.init(CONFIG);
await old.ok(["backup"]);

const reaches = (host: Host, phase: string) => waitFor(async () => (await phasesIn(host, "moves"))[0] === phase, phase);
const freeze = async (departure: string, arrival: string) => {
  assert.deepEqual([await phasesIn(old, "moves"), await phasesIn(fresh, "moves")], [[departure], [arrival]]);
  for (const host of [old, fresh]) {
    await host.sh(pack("/root/frozen.tar.gz", { withRepository: host === old }));
    await Deno.copyFile(host.path("/root/frozen.tar.gz"), `${directory}/${departure}-${host.hostname}.tar.gz`);
  }
};
const move = old.spawn(["move", "--unit=app", "--to=new-host", "--yes"]);
await waitFor(() => old.sh("grep -q sent /var/lib/kopi-docka/journal/*.stops; echo stopping"));
await move.kill("SIGSTOP");
await freeze("down", "filling");
await move.kill("SIGCONT");
await reaches(fresh, "starting");
await move.kill("SIGSTOP");
await reaches(fresh, "running");
await freeze("offered", "running");
await move.kill("SIGCONT");
await move.succeeded();
await freeze("settled", "running");
await writeExpected(directory, { container: (await old.inspect("app")).Id, tree: await describeTree(old, TREE) });
