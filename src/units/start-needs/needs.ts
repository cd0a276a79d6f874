// What the engine needs from the host in order to start a container, in the order of its start path.
import { join } from "node:path";
import type { Container, Mount } from "../../docker/containers.ts";
import { BUILT_IN_NETWORKS, fixedPathOf, type Network } from "../../docker/resources.ts";
import { isWithin, overlaps } from "../../host/paths.ts";
import type { Inventory } from "../unit.ts";
import { declaredMount, isLoopback, launchOf, logServerOf } from "./launch.ts";

export const LAYER_ROLE = "layer";
const BRIDGE_NAME = "com.docker.network.bridge.name";

export type Need =
  /** With `madeEmpty`, the engine puts an empty directory in the place of a missing one. */
  | { kind: "path"; path: string; role: string; madeEmpty?: boolean }
  | { kind: "propagation"; path: string; mode: "shared" | "slave" }
  | { kind: "volume" | "runtime" | "profile" | "interface" | "bridge" | "address"; name: string }
  | { kind: "network"; name: string; id: string }
  | { kind: "owner" | "link"; reference: string }
  | { kind: "cpuset"; of: "cpu" | "node"; list: string }
  | { kind: "processors"; count: number }
  | { kind: "log server"; host: string; port: number }
  | { kind: "room"; path: string }
  | { kind: "firewall" | "gpu" };

export function needsOf(container: Container, inventory: Inventory, networks: Network[]): Need[] {
  return [
    ...resourceNeeds(container),
    ...layerNeeds(container),
    { kind: "room", path: inventory.dataRoot },
    ...networkNeeds(container, networks),
    ...container.Mounts.flatMap((mount) => mountNeeds(container, mount, inventory)),
    ...deviceNeeds(container),
    ...runtimeNeeds(container),
  ];
}

function resourceNeeds(container: Container): Need[] {
  const { CpusetCpus, CpusetMems, NanoCpus } = launchOf(container).HostConfig;
  const needs: Need[] = [];
  if (CpusetCpus) needs.push({ kind: "cpuset", of: "cpu", list: CpusetCpus });
  if (CpusetMems) needs.push({ kind: "cpuset", of: "node", list: CpusetMems });
  if (NanoCpus) needs.push({ kind: "processors", count: NanoCpus / 1e9 });
  return needs;
}

function layerNeeds(container: Container): Need[] {
  const { UpperDir, LowerDir = "" } = launchOf(container).GraphDriver?.Data ?? {};
  return [UpperDir, ...LowerDir.split(":")].flatMap((path) => path ? { kind: "path", path, role: LAYER_ROLE } : []);
}

/** The ids or names of the containers whose namespaces it joins. */
export function ownerReferences({ HostConfig: { NetworkMode, PidMode, IpcMode } }: Container): string[] {
  return [...new Set([NetworkMode, PidMode, IpcMode].flatMap((mode) => /^container:(.+)/.exec(mode)?.[1] ?? []))];
}

function networkNeeds(container: Container, networks: Network[]): Need[] {
  const { HostConfig, NetworkSettings } = container;
  const needs = ownerReferences(container).map((reference): Need => ({ kind: "owner", reference }));
  for (const link of HostConfig.Links) needs.push({ kind: "link", reference: link.split(":")[0] ?? "" });
  for (const [name, { NetworkID }] of Object.entries(NetworkSettings.Networks)) {
    const { Id = "", Driver = "", Options } = networks.find(({ Name }) => Name === name) ?? {};
    if (!NetworkID) continue;
    if (!BUILT_IN_NETWORKS.includes(name)) needs.push({ kind: "network", name, id: NetworkID });
    if (/^(mac|ip)vlan$/.test(Driver) && Options?.parent) needs.push({ kind: "interface", name: Options.parent });
    if (Driver === "bridge") needs.push({ kind: "bridge", name: Options?.[BRIDGE_NAME] || `br-${Id.slice(0, 12)}` });
  }
  const asksForPorts = Object.keys(HostConfig.PortBindings ?? {}).length > 0 || HostConfig.PublishAllPorts === true;
  if (asksForPorts && Object.values(NetworkSettings.Ports ?? {}).some((bound) => bound?.length)) {
    needs.push({ kind: "firewall" });
  }
  const bindings = /^(host|none|container:.*)$/.test(HostConfig.NetworkMode) ? {} : HostConfig.PortBindings ?? {};
  for (const name of new Set(Object.values(bindings).flatMap((list) => list ?? []).map(({ HostIp }) => HostIp))) {
    if (!["", "0.0.0.0", "::"].includes(name) && !isLoopback(name)) needs.push({ kind: "address", name });
  }
  return needs;
}

function mountNeeds(container: Container, mount: Mount, { volumes, dataRoot }: Inventory): Need[] {
  const declared = declaredMount(container, mount.Destination);
  if (mount.Type === "bind") {
    const path = mount.Source;
    const madeEmpty = !declared || Boolean(declared.BindOptions?.CreateMountpoint);
    const needs: Need[] = [{ kind: "path", path, role: "bind mount", madeEmpty }];
    const propagation = String(mount.Propagation);
    if (propagation.endsWith("shared")) needs.push({ kind: "propagation", path, mode: "shared" });
    // The engine adds rslave by itself to a mount of its own directory, and does without where it must.
    if (propagation.endsWith("slave") && !overlaps(path, dataRoot)) {
      needs.push({ kind: "propagation", path, mode: "slave" });
    }
    return needs;
  }
  if (mount.Type !== "volume") return [];
  const volume = volumes.get(mount.Name ?? "");
  if (!volume) return [{ kind: "volume", name: mount.Name ?? "" }];
  if (volume.Driver !== "local") return [];
  const { device = "" } = volume.Options;
  const [fixed, subpath] = [fixedPathOf(volume), declared?.VolumeOptions?.Subpath];
  const paths = [
    volume.Mountpoint,
    fixed,
    isWithin(device, "/dev") && device,
    fixed && subpath && join(fixed, subpath),
  ];
  return [...new Set(paths)].flatMap((path) => path ? { kind: "path", path, role: `volume ${volume.Name} at` } : []);
}

function deviceNeeds(container: Container): Need[] {
  const config = launchOf(container).HostConfig;
  // A privileged container gets the devices that there are.
  const mapped = config.Devices.filter((each) => !config.Privileged || each.PathOnHost !== each.PathInContainer);
  const limited = [
    config.BlkioWeightDevice,
    config.BlkioDeviceReadBps,
    config.BlkioDeviceWriteBps,
    config.BlkioDeviceReadIOps,
    config.BlkioDeviceWriteIOps,
  ].flat();
  const paths = new Set([...mapped.map(({ PathOnHost }) => PathOnHost), ...limited.map(({ Path }) => Path)]);
  const needs = [...paths].filter((path) => path.startsWith("/"))
    .map((path): Need => ({ kind: "path", path, role: "device" }));
  const wantsGpu = config.DeviceRequests.some(({ Driver, Capabilities }) =>
    Driver === "nvidia" || Driver === "" && Capabilities.flat().includes("gpu")
  );
  return wantsGpu ? [...needs, { kind: "gpu" }] : needs;
}

function runtimeNeeds(container: Container): Need[] {
  const { AppArmorProfile, HostConfig: { Runtime } } = launchOf(container);
  const needs: Need[] = [];
  // The engine loads its default profile again, and a name with dots is a shim that it need not know.
  if (!/^(|unconfined|docker-default)$/.test(AppArmorProfile)) needs.push({ kind: "profile", name: AppArmorProfile });
  if (!/^(|runc|oci)$|\./.test(Runtime)) needs.push({ kind: "runtime", name: Runtime });
  const server = logServerOf(container);
  if (server && "socket" in server) needs.push({ kind: "path", path: server.socket, role: "log socket" });
  else if (server) needs.push({ kind: "log server", ...server });
  return needs;
}
