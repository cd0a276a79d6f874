// Turns Podman's account of a container into what Docker would say of it, and adds what only Podman has.
import { z } from "zod";
import { messageOf } from "../../errors.ts";
import { mapLimited } from "../../host/concurrency.ts";
import type { Docker } from "../client.ts";
import { type Container, containerPath, nameOf, stringMap, strings } from "../containers.ts";
import { faultOf, type Faults } from "../faults.ts";
import { dataRoot } from "../resources.ts";
import { describePod } from "./pods.ts";
import { describeQuadlet } from "./quadlets.ts";
import { LIBPOD, type PodmanContainer } from "./schema.ts";
import { readInitContainers, readStoredConfigs, type StoredConfig } from "./stored-config.ts";

const AT_ONCE = 4;
const OWN_ANNOTATION =
  /^(io\.(container\.manager|podman\.annotations\.|kubernetes\.cri-o\.)|org\.(systemd\.property\.|opencontainers\.image\.stopSignal))/;
const HEALTH_ACTIONS = ["none", "invalid", "kill", "restart", "stop"];
/** Options of `podman create` that leave no trace which we could hand back. */
const UNKEPT_OPTION =
  /^--(device-cgroup-rule|rootfs|subuidname|subgidname|chrootdirs|preserve-fds?|rdt-class|shm-size-systemd)(?==|$)|(?<=^|=)(mask|proc-opts)(?==)/;

const idMap = z.array(z.string().regex(/^\d+:\d+:\d+$/)).transform((entries) =>
  entries.map((entry) => entry.split(":").map(Number)).map(([container_id, host_id, size]) => (
    { container_id, host_id, size }
  ))
);

const nativeSchema = z.object({
  Pod: z.string().default(""),
  IsInfra: z.boolean().default(false),
  IsService: z.boolean().default(false),
  State: z.object({ ConmonPid: z.number().default(0) }),
  Config: z.object({
    Annotations: stringMap,
    CreateCommand: strings,
    Timezone: z.string().optional(),
    Umask: z.string().optional(),
    Timeout: z.number().optional(),
    SystemdMode: z.boolean().optional(),
    StartupHealthCheck: z.unknown().optional(),
    HealthcheckOnFailureAction: z.string().default("none"),
  }),
  HostConfig: z.object({
    Cgroups: z.string().optional(),
    HostsFile: z.string().optional(),
    CgroupMode: z.string().default(""),
    CgroupConf: stringMap,
    IDMappings: z.object({ UidMap: idMap, GidMap: idMap }).nullish(),
  }),
});
type Native = z.output<typeof nativeSchema>;

/** Podman is slow to tell its own. */
const dataRoots = new WeakMap<Docker, string>();

/** Changes the containers. One that Podman cannot describe gets a fault. */
export async function describePodmanContainers(docker: Docker, containers: Container[], faults: Faults): Promise<void> {
  const root = dataRoots.get(docker) ?? await dataRoot(docker);
  dataRoots.set(docker, root);
  const stored = await readStoredConfigs(root, containers.map(({ Id }) => Id)).catch(messageOf);
  const pods = new Map<string, ReturnType<typeof describePod>>();
  await mapLimited(containers, AT_ONCE, async (container) => {
    try {
      const native = await docker.find(`/libpod${containerPath(container.Id, "json")}`, nativeSchema, LIBPOD);
      if (!native) return;
      const pod = native.Pod ? await pods.getOrInsertComputed(native.Pod, (id) => describePod(docker, id)) : undefined;
      const podman = container.Podman = ownPartOf(native, pod);
      translate(container, native, podman);
      if (typeof stored === "string") podman.unkept.push(`any sysctl, fixed address or secret (${stored})`);
      else addStored(container, podman, stored.get(container.Id));
      if (native.IsInfra && typeof stored !== "string") podman.inits = await readInitContainers(root, native.Pod);
      await describeQuadlet(docker, container, podman, native.State.ConmonPid, native.Config.CreateCommand);
    } catch (cause) {
      const name = nameOf(container);
      faults.set(container.Id, await faultOf(docker, `the container ${name}`, `See "podman inspect ${name}".`, cause));
    }
  });
}

function ownPartOf({ Config, HostConfig, IsInfra, IsService }: Native, pod: PodmanContainer["pod"]): PodmanContainer {
  const { IDMappings, CgroupConf } = HostConfig;
  // The range that "auto" has picked is the one that the saved files have.
  const hasOwnMap = IDMappings && !/^(keep-id|nomap)/.test(Config.Annotations["io.podman.annotations.userns"] ?? "");
  const settings = {
    timezone: Config.Timezone,
    umask: Config.Umask,
    base_hosts_file: HostConfig.HostsFile || undefined,
    timeout: Config.Timeout || undefined,
    systemd: Config.SystemdMode ? "always" : "false",
    startupHealthConfig: Config.StartupHealthCheck ?? undefined,
    health_check_on_failure_action: Math.max(HEALTH_ACTIONS.indexOf(Config.HealthcheckOnFailureAction), 0),
    cgroups_mode: HostConfig.Cgroups === "disabled" ? "disabled" : undefined,
    unified: Object.keys(CgroupConf).length > 0 ? CgroupConf : undefined,
    ...hasOwnMap && { userns: { nsmode: "private" }, idmappings: IDMappings },
  };
  const unkept = [...new Set(Config.CreateCommand.flatMap((word) => UNKEPT_OPTION.exec(word)?.[0] ?? []))];
  return {
    settings,
    pod,
    role: IsInfra ? "infra" : IsService ? "service" : undefined,
    requires: [],
    secrets: [],
    unkept,
  };
}

/** Podman reports as settings much that is only its default, or that no engine would take back. */
function translate(container: Container, native: Native, { pod, role }: PodmanContainer): void {
  const { Config, HostConfig, NetworkSettings } = container;
  const { Annotations } = native.Config;
  const unless = (value: unknown, ...defaults: unknown[]): unknown => defaults.includes(value) ? undefined : value;
  const sharesName = role !== "infra" && pod?.shares.includes("uts");
  Config.Env = Config.Env?.filter((variable) => variable !== `HOSTNAME=${Config.Hostname}`);
  if (sharesName) Config.Hostname = "";
  Object.assign(HostConfig, {
    PidMode: HostConfig.PidMode === "private" ? "" : HostConfig.PidMode,
    UTSMode: sharesName ? "" : unless(HostConfig.UTSMode, "private") ?? "",
    UsernsMode: Annotations["io.podman.annotations.userns"] ?? unless(HostConfig.UsernsMode, "private") ?? "",
    CgroupnsMode: /^(host|private)$/.test(native.HostConfig.CgroupMode) ? native.HostConfig.CgroupMode : "",
    CgroupParent: pod ? "" : unless(HostConfig.CgroupParent, "user.slice", "machine.slice") ?? "",
    MemorySwappiness: unless(HostConfig.MemorySwappiness, 0, -1) ?? null,
    ...HostConfig.NanoCpus ? { CpuPeriod: 0, CpuQuota: 0 } : {},
    Runtime: unless(HostConfig.Runtime, "oci") ?? "",
    Annotations: Object.fromEntries(Object.entries(Annotations).filter(([key]) => !OWN_ANNOTATION.test(key))),
    // What it took from them is among its own mounts.
    VolumesFrom: [],
  });
  NetworkSettings.Networks = Object.fromEntries(
    Object.entries(NetworkSettings.Networks).map(([name, endpoint]) => [
      dockerNameOf(name),
      // Before 5.3, Podman gives the name for the id.
      { ...endpoint, NetworkID: endpoint.NetworkID === name ? undefined : endpoint.NetworkID, DesiredMacAddress: "" },
    ]).filter(([name]) => name !== "pasta" && name !== "slirp4netns"),
  );
}

/** Podman's list of networks calls its default one as Docker does. */
function dockerNameOf(network: string): string {
  return network === "podman" ? "bridge" : network;
}

function addStored(container: Container, podman: PodmanContainer, stored: StoredConfig | undefined): void {
  if (!stored) return;
  const { Config, HostConfig, NetworkSettings } = container;
  HostConfig.Sysctls = stored.spec.linux?.sysctl;
  for (const [name, { static_ips, static_mac = "" }] of Object.entries(stored.newNetworks ?? {})) {
    const endpoint = NetworkSettings.Networks[dockerNameOf(name)];
    if (!endpoint) continue;
    endpoint.DesiredMacAddress = static_mac;
    const [IPv4Address, IPv6Address] = [false, true].map((isNew) =>
      static_ips.find((ip) => ip.includes(":") === isNew)
    );
    if (static_ips.length > 0) endpoint.IPAMConfig = { IPv4Address, IPv6Address };
  }
  const variables = Object.entries(stored.secret_env ?? {}).map(([variable, { name }]) => [variable, name] as const);
  // Podman shows such a variable under the secret's name, and with stars for its value.
  Config.Env = Config.Env?.filter((each) => !variables.some(([, name]) => each === `${name}=*******`));
  podman.secrets = [...new Set([...stored.secrets.map(({ name }) => name), ...variables.map(([, name]) => name)])];
  podman.requires = stored.Dependencies;
  Object.assign(podman.settings, {
    secrets: stored.secrets.map(({ name, ...place }) => ({ Source: name, ...place })),
    secret_env: Object.fromEntries(variables),
    network_options: stored.network_options,
    init_container_type: stored.init_container_type,
    passwd_entry: stored.passwd_entry,
    group_entry: stored.group_entry,
    hostusers: stored.HostUsers,
    personality: stored.spec.linux?.personality,
    read_write_tmpfs: stored.readWriteTmpfs,
    use_image_hosts: stored.UseImageHosts,
    use_image_resolve_conf: stored.UseImageResolvConf,
  });
  const log = z.object({ Type: z.string() }).safeParse(HostConfig.LogConfig).data;
  const limits = {
    ...stored.logTag && { tag: stored.logTag },
    ...(stored.logSize ?? 0) > 0 && { "max-size": `${stored.logSize}` },
  };
  if (log) HostConfig.LogConfig = { Type: log.Type, Config: limits };
  for (const { dest, SubPath } of stored.namedVolumes.filter(({ SubPath }) => SubPath)) {
    const { Name, RW } = container.Mounts.find(({ Destination }) => Destination === dest) ?? {};
    HostConfig.Binds = HostConfig.Binds.filter((bind) => bind.split(":")[1] !== dest);
    const mount = { Type: "volume", Source: Name, Target: dest, ReadOnly: !RW, VolumeOptions: { Subpath: SubPath } };
    HostConfig.Mounts = [...HostConfig.Mounts ?? [], mount];
  }
  if (stored.overlayVolumes.length > 0) podman.unkept.push("its overlay mounts");
  if (stored.ctrImageVolumes.length > 0) podman.unkept.push("its mounted images");
  podman.unkept.push(...stored.cdiDevices.map((name) => `its device ${name}`));
}
