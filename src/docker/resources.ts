// The engine's volumes, networks and images, as it describes them.
import { z } from "zod";
import type { Docker } from "./client.ts";
import { stringMap, strings } from "./containers.ts";
import { createPodmanNetwork, listPodmanNetworks, podmanNetworkSchema } from "./podman/networks.ts";

export const volumeSchema = z.object({
  Name: z.string().regex(/^[A-Za-z0-9][\w.-]*$/, "kopi-docka takes only letters, digits, _, . and - here"),
  Driver: z.string(),
  Mountpoint: z.string().default(""),
  Options: stringMap,
  Labels: stringMap,
});

/** What the engine reports of a network's present life. A config-only network's settings show in those that use it. */
const NO_SETTINGS = [
  "Created",
  "Scope",
  "Ingress",
  "ConfigFrom",
  "ConfigOnly",
  "Containers",
  "Peers",
  "Services",
  "Status",
];

/** Fields that are not named here are kept, because a restore hands them back to the engine. */
export const networkSchema = z.looseObject({
  Name: z.string().min(1),
  Id: z.string().default(""),
  Driver: z.string(),
  EnableIPv4: z.boolean().optional(),
  EnableIPv6: z.boolean().default(false),
  Internal: z.boolean().default(false),
  Attachable: z.boolean().default(false),
  IPAM: z.object({
    Driver: z.string().optional(),
    Options: stringMap,
    Config: z.array(z.looseObject({ Subnet: z.string().optional(), Gateway: z.string().optional() })).nullish(),
  }),
  Options: stringMap,
  Labels: stringMap,
  /** Ours: the network as Podman's own API has it. */
  Podman: podmanNetworkSchema.optional(),
}).overwrite((network) => {
  for (const key of NO_SETTINGS) delete network[key];
  return network;
});

const imageSchema = z.object({
  Id: z.string(),
  RepoTags: strings,
  RepoDigests: strings,
  Size: z.number().default(0),
  Created: z.string().nullish(),
  Config: z.object({ Labels: stringMap, Env: strings, Cmd: strings, Entrypoint: strings }).nullish(),
  RootFS: z.object({ Layers: strings }),
});

export type Volume = z.output<typeof volumeSchema>;
export type Network = z.output<typeof networkSchema>;
export type Image = z.output<typeof imageSchema>;

/** Networks that every engine has, and that nobody creates. */
export const BUILT_IN_NETWORKS = ["bridge", "host", "none", "default"];

/** Without those that we could not store, such as a plugin's with a slash in its name. `inspectVolume` says why. */
export async function listVolumes(docker: Docker): Promise<Volume[]> {
  const { Volumes } = await docker.json("GET", "/volumes", z.object({ Volumes: z.array(z.unknown()).nullish() }));
  return (Volumes ?? []).flatMap((volume) => volumeSchema.safeParse(volume).data ?? []);
}

export function inspectVolume(docker: Docker, name: string): Promise<Volume | undefined> {
  return docker.find(`/volumes/${encodeURIComponent(name)}`, volumeSchema);
}

export async function listNetworks(docker: Docker): Promise<Network[]> {
  const networks = await docker.json("GET", "/networks", z.array(networkSchema));
  if (!docker.isPodman) return networks;
  const native = await listPodmanNetworks(docker);
  return networks.map((network) => ({ ...network, Podman: native.find(({ name }) => name === network.Name) }));
}

export async function createNetwork(docker: Docker, { IPAM, Podman, ...network }: Network): Promise<void> {
  if (Podman && docker.isPodman) return await createPodmanNetwork(docker, Podman, Boolean(IPAM.Config?.length));
  // Some engines report a gateway that they picked with its prefix length, and none takes that back.
  const Config = IPAM.Config?.map((pool) => ({ ...pool, Gateway: pool.Gateway?.replace(/\/\d+$/, "") }));
  const json = { ...network, Id: undefined, IPAM: { ...IPAM, Config }, CheckDuplicate: true };
  await docker.send("POST", "/networks/create", { json });
}

export function isImageId(reference: string): boolean {
  return /^(sha256:)?[0-9a-f]{12,64}$/.test(reference);
}

/** By id, tag or digest. */
export function inspectImage(docker: Docker, reference: string): Promise<Image | undefined> {
  return docker.find(imagePath(reference, "json"), imageSchema);
}

export function imagePath(reference: string, action: string, kind = "images"): string {
  return `/${kind}/${reference.split("/").map(encodeURIComponent).join("/")}/${action}`;
}

export async function tagImage(docker: Docker, id: string, name: string): Promise<void> {
  const [, repo, tag = "latest"] = /^(.*?)(?::([^:/]+))?$/.exec(name) ?? [];
  await docker.send("POST", `/images/${encodeURIComponent(id)}/tag`, { query: { repo, tag } });
}

export async function dataRoot(docker: Docker): Promise<string> {
  return (await docker.json("GET", "/info", z.object({ DockerRootDir: z.string() }))).DockerRootDir;
}

/** Where a volume's files always are on the host. Undefined if they are there only while a container has it mounted. */
export function fixedPathOf(volume: Volume): string | undefined {
  if (volume.Driver !== "local") return undefined;
  const { device, o = "" } = volume.Options;
  if (device === undefined) return volume.Mountpoint;
  return /(^|,)r?bind(,|$)/.test(o) && device.startsWith("/") ? device : undefined;
}

/** The host's network card under a macvlan or ipvlan network. The engine makes a VLAN such as `eth0.10` by itself. */
export function cardOf({ Driver, Options }: Network): string | undefined {
  return /^(mac|ip)vlan$/.test(Driver) && Options.parent?.replace(/\.\d+$/, "") || undefined;
}
