// Whether the container that is there can stay, in the place of a saved one.
import { fingerprint } from "../../docker/container-spec.ts";
import type { Container } from "../../docker/containers.ts";
import { BUILT_IN_NETWORKS, type Network } from "../../docker/resources.ts";
import { resolveReference } from "../../units/order.ts";
import { ownerReferences } from "../../units/start-needs/needs.ts";
import type { Inventory } from "../../units/unit.ts";

export function canStayFor(
  existing: Container,
  saved: Container,
  images: Map<string, string>,
  networks: Network[],
  { containers }: Inventory,
): boolean {
  const networksExist = Object.entries(existing.NetworkSettings.Networks).every(([name, { NetworkID }]) =>
    BUILT_IN_NETWORKS.includes(name) || networks.some(({ Id, Name }) => NetworkID ? Id === NetworkID : Name === name)
  );
  const ownerExists = ownerReferences(existing).every((reference) => resolveReference(reference, containers));
  // A --rm container does not survive the stop.
  return networksExist && ownerExists && !existing.HostConfig.AutoRemove &&
    existing.Image === (images.get(saved.Image) ?? saved.Image) && fingerprint(existing) === fingerprint(saved);
}
