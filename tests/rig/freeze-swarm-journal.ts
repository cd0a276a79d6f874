// Freezes the journal of a backup that has scaled a Swarm service down. Run it as root once for each new format of that:
//   deno run --allow-all tests/rig/freeze-swarm-journal.ts tests/fixtures/state-N
import { Checkpoints } from "./checkpoints.ts";
import { CONFIG, writeExpected } from "./freeze-host.ts";
import { STATE_DIRECTORY } from "./mod.ts";
import { startSwarm, until } from "./swarm.ts";

/** The journal names the socket. */
const SOCKET = "/run/frozen.sock";
const SERVICE = [
  "--detach",
  "--no-resolve-image",
  "--name=web",
  "--replicas=2",
  "--mount=src=site,dst=/site",
  "busybox",
];

const [directory] = Deno.args;
await Deno.mkdir(directory); // An existing fixture is never written again.
await using host = await startSwarm({ hostname: "frozen-host" });
await using checkpoints = await Checkpoints.start(host);
await host.sh(`touch ${SOCKET}; mount --bind ${checkpoints.socket} ${SOCKET}`);
await host.docker("service", "create", ...SERVICE);
await until(host, "web 2/2");
await host.init({ ...CONFIG, backup: { images: "none" } });
const frozen = checkpoints.once("after", /POST .*\/services\/\w+\/update/, async () => {
  await until(host, "web 0/0");
  await host.sh(`tar -C / --format=posix -czf /root/host.tar.gz .${STATE_DIRECTORY}/journal`);
});
await host.ok(["backup"], { env: { DOCKER_HOST: `unix://${SOCKET}` } });
await frozen;
await Deno.copyFile(host.path("/root/host.tar.gz"), `${directory}/host.tar.gz`);
await writeExpected(directory, { socket: SOCKET, service: SERVICE });
