// The networks, configs and secrets that a restored service needs: finds them in this Swarm, or makes them.
import { z } from "zod";
import { Failure } from "../../errors.ts";
import type { Reporter } from "../../events.ts";
import { shortHash } from "../../host/state.ts";
import { type Docker, DockerError } from "../client.ts";
import { BUILT_IN_NETWORKS, listNetworks } from "../resources.ts";
import { type ServiceDefinition, type ServiceSpec, swarmConfigSchema } from "./schema.ts";

/** The Swarm hands these out, and another network may have the saved one by now. */
const VXLAN_IDS = "com.docker.network.driver.overlay.vxlanid_list";

const objectsSchema = z.array(z.object({ ID: z.string(), Spec: swarmConfigSchema }));
type Stored = z.output<typeof objectsSchema>;

function listOf(docker: Docker, kind: "configs" | "secrets"): Promise<Stored> {
  return docker.json("GET", `/${kind}`, objectsSchema);
}

/** What the service needs, and neither the point nor this Swarm has. */
export async function missingBelongings(docker: Docker, { spec, configs }: ServiceDefinition): Promise<Failure[]> {
  const needed = {
    secrets: (spec.TaskTemplate.ContainerSpec.Secrets ?? []).map(({ SecretName }) => SecretName),
    configs: configs.filter(({ Data }) => Data === undefined).map(({ Name }) => Name),
  };
  const failures: Failure[] = [];
  for (const [kind, word] of [["secrets", "secret"], ["configs", "config"]] as const) {
    const present = needed[kind].length > 0 ? await listOf(docker, kind) : [];
    for (const name of new Set(needed[kind].filter((name) => !present.some(({ Spec }) => Spec.Name === name)))) {
      failures.push(
        new Failure(
          `The service ${spec.Name} needs the ${word} ${name}, which is neither in the point nor in this Swarm`,
          `Make it with "docker ${word} create ${name} FILE", then restore again.`,
        ),
      );
    }
  }
  return failures;
}

/** Makes the networks and configs that are missing. Returns the spec with the ids that all have in this Swarm. */
export async function provideBelongings(
  docker: Docker,
  reporter: Reporter,
  definition: ServiceDefinition,
): Promise<ServiceSpec> {
  const [missing] = await missingBelongings(docker, definition);
  if (missing) throw missing;
  const spec = structuredClone(definition.spec);
  for (const network of definition.networks.filter(({ Name }) => !BUILT_IN_NETWORKS.includes(Name))) {
    if ((await listNetworks(docker)).some(({ Name }) => Name === network.Name)) continue;
    await createSwarmNetwork(docker, reporter, network);
  }
  const { Secrets, Configs } = spec.TaskTemplate.ContainerSpec;
  for (const use of Secrets ?? []) {
    use.SecretID = (await listOf(docker, "secrets")).find(({ Spec }) => Spec.Name === use.SecretName)?.ID ?? "";
  }
  for (const use of Configs ?? []) {
    const saved = definition.configs.find(({ Name }) => Name === use.ConfigName);
    if (saved) [use.ConfigID, use.ConfigName] = await provideConfig(docker, reporter, saved);
  }
  return spec;
}

/** A config cannot be changed, so where its name has other content now, the saved one gets a name of its own. */
async function provideConfig(
  docker: Docker,
  reporter: Reporter,
  saved: ServiceDefinition["configs"][number],
): Promise<[id: string, name: string]> {
  const present = await listOf(docker, "configs");
  const namesake = present.find(({ Spec }) => Spec.Name === saved.Name);
  const isTaken = namesake && saved.Data !== undefined && namesake.Spec.Data !== saved.Data;
  const Name = isTaken ? `${saved.Name.slice(0, 55)}-${shortHash(saved.Data ?? "").slice(0, 8)}` : saved.Name;
  if (isTaken) reporter.warning(`The config ${saved.Name} has other content now, so the saved one is called ${Name}`);
  const { ID } = present.find(({ Spec }) => Spec.Name === Name) ??
    await docker.json("POST", "/configs/create", z.object({ ID: z.string() }), { json: { ...saved, Name } });
  return [ID, Name];
}

async function createSwarmNetwork(
  docker: Docker,
  reporter: Reporter,
  network: ServiceDefinition["networks"][number],
): Promise<void> {
  const { [VXLAN_IDS]: _ids, ...Options } = network.Options ?? {};
  const { Name, Driver, Labels, Attachable, ConfigFrom } = network;
  // One that takes its settings from another network may have none of its own.
  const json = ConfigFrom?.Network ? { Name, Driver, Labels, Attachable, ConfigFrom } : { ...network, Options };
  const create = (more: object): Promise<void> =>
    docker.send("POST", "/networks/create", { json: { ...json, Scope: "swarm", CheckDuplicate: true, ...more } });
  // Swarm takes a subnet that is in use, and then never gives the network an address.
  const subnetsOf = (each: { IPAM?: { Config?: Record<string, unknown>[] | null } }): unknown[] =>
    (each.IPAM?.Config ?? []).flatMap(({ Subnet }) => Subnet ?? []);
  const used = (await listNetworks(docker)).flatMap(subnetsOf);
  const withoutSubnet = async (): Promise<void> => {
    await create({ IPAM: { ...network.IPAM, Config: [] } });
    reporter.warning(`The subnet ${subnetsOf(network).join(", ")} is in use here, so network ${Name} got another`);
  };
  if ("IPAM" in json && subnetsOf(network).some((subnet) => used.includes(subnet))) return await withoutSubnet();
  await create({}).catch((error: unknown) => {
    if (!(error instanceof DockerError) || !/overlap/i.test(error.message)) throw error;
    return withoutSubnet();
  });
}
