// Turns the request that makes a container on Docker into libpod's. Podman's Docker API knows no pods or secrets, and
// splits the words of a health check anew.
import { constants } from "node:os";
import { z } from "zod";
import type { ContainerSpec } from "../container-spec.ts";
import { stringMap, strings } from "../containers.ts";

const text = z.string().nullish().transform((value) => value || undefined);
const amount = z.number().nullish().transform((value) => value || undefined);
const flag = z.boolean().nullish().transform(Boolean);
const listOf = <T>(item: z.ZodType<T>): z.ZodType<T[]> => z.array(item).nullish().transform((list) => list ?? []);
const rates = listOf(z.object({ Path: z.string(), Rate: z.number() })).transform((list) =>
  Object.fromEntries(list.map(({ Path, Rate }) => [Path, { rate: Rate }]))
);

const endpointSchema = z.object({
  Aliases: strings,
  MacAddress: text,
  IPAMConfig: z.object({ IPv4Address: text, IPv6Address: text }).nullish(),
});

const hostSchema = z.object({
  ...{ NetworkMode: text, PidMode: text, IpcMode: text, UTSMode: text, UsernsMode: text, CgroupnsMode: text },
  ...{ CgroupParent: text, CpusetCpus: text, CpusetMems: text },
  ...{ Memory: amount, MemorySwap: amount, MemoryReservation: amount, MemorySwappiness: amount, ShmSize: amount },
  ...{ NanoCpus: amount, CpuShares: amount, CpuPeriod: amount, CpuQuota: amount, PidsLimit: amount },
  ...{ BlkioWeight: amount, OomScoreAdj: amount },
  ...{ BlkioDeviceReadBps: rates, BlkioDeviceWriteBps: rates, BlkioDeviceReadIOps: rates, BlkioDeviceWriteIOps: rates },
  ...{
    AutoRemove: flag,
    Privileged: flag,
    ReadonlyRootfs: flag,
    Init: flag,
    PublishAllPorts: flag,
    OomKillDisable: flag,
  },
  ...{
    Binds: strings,
    VolumesFrom: strings,
    CapAdd: strings,
    CapDrop: strings,
    SecurityOpt: strings,
    GroupAdd: strings,
  },
  ...{ Dns: strings, DnsOptions: strings, DnsSearch: strings, ExtraHosts: strings },
  ...{ Tmpfs: stringMap, Sysctls: stringMap, Annotations: stringMap },
  RestartPolicy: z.object({ Name: text, MaximumRetryCount: amount }),
  LogConfig: z.object({ Type: text, Config: stringMap }).nullish(),
  Ulimits: listOf(z.object({ Name: z.string(), Soft: z.number(), Hard: z.number() })),
  Devices: listOf(z.object({ PathOnHost: z.string(), PathInContainer: text, CgroupPermissions: text })),
  PortBindings: z.record(z.string(), listOf(z.object({ HostIp: text, HostPort: text }))).nullish(),
  Mounts: listOf(z.object({
    ...{ Type: z.string(), Source: text, Target: z.string(), ReadOnly: flag },
    BindOptions: z.object({ Propagation: text, NonRecursive: flag }).nullish(),
    VolumeOptions: z.object({ NoCopy: flag, Subpath: text }).nullish(),
    TmpfsOptions: z.object({ SizeBytes: amount, Mode: amount }).nullish(),
  })),
});
type HostSettings = z.output<typeof hostSchema>;

const bodySchema = z.object({
  ...{ Image: z.string(), Hostname: text, User: text, WorkingDir: text, StopSignal: text, MacAddress: text },
  ...{ Env: strings, Cmd: strings, Entrypoint: strings, Labels: stringMap, Tty: flag, OpenStdin: flag },
  StopTimeout: z.number().nullish(),
  Healthcheck: z.unknown().optional(),
  ExposedPorts: z.record(z.string(), z.unknown()).nullish(),
  HostConfig: hostSchema,
  NetworkingConfig: z.object({ EndpointsConfig: z.record(z.string(), z.unknown()).nullish() }),
});

export function libpodRequest(name: string, spec: ContainerSpec): Record<string, unknown> {
  const body = bodySchema.parse(spec.body);
  const host = body.HostConfig;
  const { tag, "max-size": size = "" } = host.LogConfig?.Config ?? {};
  return {
    name,
    image: body.Image,
    raw_image_name: body.Image,
    entrypoint: body.Entrypoint,
    command: body.Cmd,
    env: Object.fromEntries(body.Env.flatMap((each) => each.includes("=") ? [splitOnce(each, "=")] : [])),
    httpproxy: false,
    labels: body.Labels,
    annotations: host.Annotations,
    hostname: body.Hostname,
    user: body.User,
    groups: host.GroupAdd,
    work_dir: body.WorkingDir,
    create_working_dir: true,
    terminal: body.Tty,
    stdin: body.OpenStdin,
    init: host.Init,
    remove: host.AutoRemove,
    stop_signal: signalNumber(body.StopSignal),
    stop_timeout: (body.StopTimeout ?? -1) < 0 ? undefined : body.StopTimeout,
    restart_policy: host.RestartPolicy.Name,
    restart_tries: host.RestartPolicy.MaximumRetryCount,
    healthconfig: body.Healthcheck,
    log_configuration: { driver: host.LogConfig?.Type, size: bytesOf(size), options: tag ? { tag } : undefined },
    sysctl: host.Sysctls,
    pidns: namespaceFor(host.PidMode),
    ipcns: namespaceFor(host.IpcMode),
    utsns: namespaceFor(host.UTSMode),
    userns: namespaceFor(host.UsernsMode),
    cgroupns: namespaceFor(host.CgroupnsMode),
    cgroup_parent: host.CgroupParent,
    // Podman refuses a size for what belongs to the host or to another container.
    shm_size: /^(host|none|container:.*)$/.test(host.IpcMode ?? "") ? undefined : host.ShmSize,
    ...networkFields(body, spec),
    ...mountFields(host),
    ...securityFields(host),
    ...limitFields(host),
  };
}

function splitOnce(text: string, separator: string): [string, string] {
  const [first = "", ...rest] = text.split(separator);
  return [first, rest.join(separator)];
}

function signalNumber(signal = ""): number | undefined {
  const named = new Map(Object.entries(constants.signals)).get(`SIG${signal.toUpperCase().replace(/^SIG/, "")}`);
  return Number(signal) || named;
}

function bytesOf(size: string): number | undefined {
  const [, digits, unit = ""] = /^(\d+)([kmg]?)b?$/i.exec(size) ?? [];
  return digits ? Number(digits) * 1000 ** ["", "k", "m", "g"].indexOf(unit.toLowerCase()) : undefined;
}

/** From a mode like `host`, `container:ID` or `keep-id:uid=1`. */
function namespaceFor(mode: string | undefined): { nsmode: string; value?: string } | undefined {
  const [kind, value] = splitOnce(mode ?? "", ":");
  return kind ? { nsmode: kind === "ns" ? "path" : kind === "nomap" ? "no-map" : kind, value } : undefined;
}

function networkFields(body: z.output<typeof bodySchema>, { moreNetworks }: ContainerSpec): object {
  const host = body.HostConfig;
  const mode = host.NetworkMode ?? "bridge";
  const isBridged = !/^(host|none|pasta|slirp4netns|container|ns)(:|$)/.test(mode);
  const endpoints = [...Object.entries(body.NetworkingConfig.EndpointsConfig ?? {}), ...moreNetworks];
  const networks = endpoints.map(([name, each], index) => {
    const { Aliases, IPAMConfig, MacAddress = index === 0 ? body.MacAddress : undefined } = endpointSchema.parse(each);
    const static_ips = [IPAMConfig?.IPv4Address ?? [], IPAMConfig?.IPv6Address ?? []].flat();
    return [name === "bridge" ? "default" : name, { aliases: Aliases, static_ips, static_mac: MacAddress }];
  });
  const exposed = Object.keys(body.ExposedPorts ?? {}).map((port) => splitOnce(port, "/"));
  return {
    netns: isBridged ? { nsmode: "bridge" } : namespaceFor(mode),
    Networks: isBridged ? Object.fromEntries(networks) : undefined,
    portmappings: Object.entries(host.PortBindings ?? {}).flatMap(([port, bindings]) =>
      bindings.map(({ HostIp, HostPort }) => ({
        container_port: parseInt(port),
        protocol: splitOnce(port, "/")[1] || "tcp",
        host_ip: HostIp === "0.0.0.0" ? undefined : HostIp,
        host_port: parseInt(HostPort ?? "0"),
      }))
    ),
    expose: Object.fromEntries(
      Map.groupBy(exposed, ([port]) => parseInt(port)).entries()
        .map(([port, same]) => [port, same.map(([, protocol]) => protocol || "tcp").join()]),
    ),
    publish_image_ports: host.PublishAllPorts,
    dns_server: host.Dns,
    dns_search: host.DnsSearch,
    dns_option: host.DnsOptions,
    hostadd: host.ExtraHosts,
  };
}

function mountFields(host: HostSettings): object {
  const optionsOf = (list = ""): string[] => list.split(",").filter(Boolean);
  const short = host.Binds.map((bind) => bind.split(":")).map(([source = "", destination, options]) => (
    { type: source.startsWith("/") ? "bind" : "volume", source, destination, options: optionsOf(options), subpath: "" }
  ));
  const long = host.Mounts.map(({ Type, Source, Target, ReadOnly, BindOptions, VolumeOptions, TmpfsOptions }) => {
    const options = [
      ReadOnly && "ro",
      BindOptions?.Propagation,
      Type === "bind" && (BindOptions?.NonRecursive ? "bind" : "rbind"),
      VolumeOptions?.NoCopy && "nocopy",
      TmpfsOptions?.SizeBytes && `size=${TmpfsOptions.SizeBytes}`,
      TmpfsOptions?.Mode && `mode=${TmpfsOptions.Mode.toString(8)}`,
    ].filter((option) => typeof option === "string");
    return { type: Type, source: Source ?? Type, destination: Target, options, subpath: VolumeOptions?.Subpath };
  });
  const inMemory = Object.entries(host.Tmpfs).map(([destination, options]) => (
    { type: "tmpfs", source: "tmpfs", destination, options: optionsOf(options) }
  ));
  const all = [...short, ...long];
  return {
    mounts: [...all.filter(({ type }) => type === "bind" || type === "tmpfs"), ...inMemory],
    volumes: all.filter(({ type }) => type === "volume").map(({ source, destination, options, subpath }) => (
      { Name: source, Dest: destination, Options: options, SubPath: subpath }
    )),
    image_volumes: all.filter(({ type }) => type === "image").map(({ source, destination }) => (
      { Source: source, Destination: destination }
    )),
    volumes_from: host.VolumesFrom,
    devices: host.Devices.map(({ PathOnHost, PathInContainer = PathOnHost, CgroupPermissions = "rwm" }) => (
      { path: `${PathOnHost}:${PathInContainer}:${CgroupPermissions}` }
    )),
  };
}

function securityFields(host: HostSettings): object {
  const valuesOf = (key: string): string[] =>
    host.SecurityOpt.flatMap((option) => new RegExp(`^${key}[=:](.*)`, "s").exec(option)?.[1] ?? []);
  const [[seccomp], [apparmor], labels] = [valuesOf("seccomp"), valuesOf("apparmor"), valuesOf("label")];
  const [annotation, label] = ["io.podman.annotations.", labels.join(",")];
  return {
    privileged: host.Privileged,
    read_only_filesystem: host.ReadonlyRootfs,
    cap_add: host.CapAdd,
    cap_drop: host.CapDrop,
    no_new_privileges: host.SecurityOpt.some((option) => /^no-new-privileges([=:]true)?$/.test(option)),
    selinux_opts: labels.flatMap((each) => each.split(",label=")),
    seccomp_profile_path: seccomp,
    apparmor_profile: apparmor,
    unmask: valuesOf("unmask"),
    // Podman answers later questions about these settings from its annotations, which only its command line writes.
    annotations: {
      ...host.Annotations,
      ...Object.fromEntries(
        Object.entries({ seccomp, apparmor, label, userns: host.UsernsMode?.replace(/^(host|container:.*)$/, "") })
          .flatMap(([key, value]) => value ? [[annotation + key, value]] : []),
      ),
    },
  };
}

/** For no limit, Docker has -1, and libpod the highest 64-bit number, which a JavaScript number cannot hold. */
function limitOf(value: number): unknown {
  return value < 0 ? (JSON as JSON & { rawJSON(text: string): unknown }).rawJSON("18446744073709551615") : value;
}

function limitFields(host: HostSettings): object {
  const ifAny = (fields: object): object | undefined => Object.values(fields).some(Boolean) ? fields : undefined;
  const period = host.NanoCpus ? 100_000 : host.CpuPeriod;
  const quota = host.NanoCpus ? Math.round(host.NanoCpus / 10_000) : host.CpuQuota;
  return {
    resource_limits: ifAny({
      cpu: ifAny({ shares: host.CpuShares, period, quota, cpus: host.CpusetCpus, mems: host.CpusetMems }),
      memory: ifAny({
        limit: host.Memory,
        swap: host.MemorySwap,
        reservation: host.MemoryReservation,
        swappiness: host.MemorySwappiness === -1 ? undefined : host.MemorySwappiness,
        disableOOMKiller: host.OomKillDisable || undefined,
      }),
      pids: ifAny({ limit: host.PidsLimit }),
      blockIO: ifAny({ weight: host.BlkioWeight }),
    }),
    throttleReadBpsDevice: host.BlkioDeviceReadBps,
    throttleWriteBpsDevice: host.BlkioDeviceWriteBps,
    throttleReadIOPSDevice: host.BlkioDeviceReadIOps,
    throttleWriteIOPSDevice: host.BlkioDeviceWriteIOps,
    oom_score_adj: host.OomScoreAdj,
    r_limits: host.Ulimits.map(({ Name, Soft, Hard }) => (
      { type: Name.replace(/^RLIMIT_/, "").toLowerCase(), soft: limitOf(Soft), hard: limitOf(Hard) }
    )),
  };
}
