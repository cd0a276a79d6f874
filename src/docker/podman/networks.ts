// Podman's networks in its own terms. Its Docker API hides some of their settings, and isolates each that it makes.
import { z } from "zod";
import type { Docker } from "../client.ts";
import { LIBPOD } from "./schema.ts";

export const podmanNetworkSchema = z.looseObject({ name: z.string(), network_interface: z.string().optional() });
type PodmanNetwork = z.output<typeof podmanNetworkSchema>;

export function listPodmanNetworks(docker: Docker): Promise<PodmanNetwork[]> {
  return docker.json("GET", "/libpod/networks/json", z.array(podmanNetworkSchema), LIBPOD);
}

/** Without `keepsSubnets`, Podman picks them. So it does the name of a bridge that it had picked before. */
export async function createPodmanNetwork(docker: Docker, saved: PodmanNetwork, keepsSubnets: boolean): Promise<void> {
  const { id: _id, created: _created, subnets, network_interface: card, ...rest } = saved;
  const json = {
    ...rest,
    subnets: keepsSubnets ? subnets : undefined,
    network_interface: card?.replace(/^podman\d+$/, ""),
  };
  await docker.send("POST", "/libpod/networks/create", { json, ...LIBPOD });
}
