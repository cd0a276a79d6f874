// A test host that manages a Swarm of one node.
import { Host, type HostOptions, waitFor } from "./mod.ts";

export async function startSwarm(options: HostOptions = {}): Promise<Host> {
  await using onFailure = new AsyncDisposableStack();
  const host = onFailure.use(await Host.start(options));
  await host.sh(`ip link add near type veth peer name far; ip address add 10.99.0.1/24 dev near; ip link set near up
    docker swarm init --advertise-addr=10.99.0.1`);
  onFailure.move();
  return host;
}

async function services(host: Host): Promise<string> {
  return (await host.docker("service", "ls", "--format={{.Name}} {{.Replicas}}")).split("\n").sort().join(", ");
}

export async function until(host: Host, wanted: string): Promise<void> {
  let seen = "";
  await waitFor(async () => (seen = await services(host)) === wanted, () => `${wanted}, not ${seen}`);
}

export function inTask(host: Host, service: string, script: string): Promise<string> {
  return host.sh(
    `docker exec $(docker ps -q -f label=com.docker.swarm.service.name=${service} | head -1) sh -c '${script}'`,
  );
}
