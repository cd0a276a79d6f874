import type { EngineContext } from "../../context.ts";
import { DockerError } from "../../docker/client.ts";
import type { Container } from "../../docker/containers.ts";
import { createNetwork, type Network, type Volume } from "../../docker/resources.ts";
import { Failure } from "../../errors.ts";

export async function createVolume(
  { docker }: EngineContext,
  { Name, Driver, Options, Labels }: Volume,
): Promise<void> {
  // Podman also reports, in capitals, what it has read from the option `o`.
  const DriverOpts = Object.fromEntries(
    Object.entries(Options).filter(([key]) => !docker.isPodman || !/^[A-Z]+$/.test(key)),
  );
  await docker.send("POST", "/volumes/create", { json: { Name, Driver, DriverOpts, Labels } });
}

/** With its old subnets. If they are taken here and no container has a fixed address in them, the engine picks others. */
export async function restoreNetwork(
  { docker, reporter }: EngineContext,
  network: Network,
  containers: Container[],
): Promise<void> {
  const create = (IPAM: Network["IPAM"]): Promise<void> => createNetwork(docker, { ...network, IPAM });
  try {
    await create(network.IPAM);
  } catch (error) {
    if (!(error instanceof DockerError) || !/overlap|is already used on the host/i.test(error.message)) throw error;
    const subnets = network.IPAM.Config?.map(({ Subnet }) => Subnet).join(", ");
    const fixed = containers.map(({ NetworkSettings }) => NetworkSettings.Networks[network.Name]?.IPAMConfig);
    if (fixed.some((addresses) => addresses?.IPv4Address || addresses?.IPv6Address)) {
      throw new Failure(
        `The subnet ${subnets} of network ${network.Name} is in use here`,
        `Remove the network that has it: see "docker network ls".`,
        { cause: error },
      );
    }
    await create({ ...network.IPAM, Config: [] });
    reporter.warning(`The subnet ${subnets} is in use here, so network ${network.Name} got another`);
  }
}
