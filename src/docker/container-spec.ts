import { isAtLeast } from "./client.ts";
import { type Container, nameOf, type RestartPolicy } from "./containers.ts";
import { networkingOf } from "./endpoints.ts";

const COMPOSE_IMAGE_LABEL = "com.docker.compose.image";
type Settings = Record<string, unknown> & { HostConfig: object };

export interface ContainerSpec {
  /** For `POST /containers/create`. */
  body: Settings & { NetworkingConfig: { EndpointsConfig?: object } };
  /** The networks that an older engine does not take there, for `POST /networks/NAME/connect`. */
  moreNetworks: [name: string, endpoint: object][];
  /** The settings that this API has no place for. */
  lost: string[];
}

/**
 * Turns an inspected container back into the request that makes it in that API, by default with its restart policy off.
 * `resolve` gives today's id for a container that it names.
 */
export function containerSpec(
  saved: Container,
  api: string,
  image: { name: string; id: string },
  resolve: (reference: string) => string,
  policy: Pick<RestartPolicy, "Name"> = { Name: "no" },
): ContainerSpec {
  const { Config, HostConfig } = saved;
  const namespace = (mode: string): string =>
    mode.replace(/^container:(.+)/, (_, reference: string) => `container:${resolve(reference)}`);
  const sharesNetwork = HostConfig.NetworkMode.startsWith("container:");
  const { endpoints, MacAddress, Sysctls, lost } = networkingOf(saved, api);
  const [primary] = endpoints;
  // Up to API 1.54, connecting a network afterwards loses its MAC address.
  const atOnce = isAtLeast(api, "1.44") ? endpoints.length : 1;
  const labels = { ...Config.Labels };
  // Compose recreates a container whose label is not its image's id, and an id depends on the engine's image store.
  if (labels[COMPOSE_IMAGE_LABEL] === saved.Image) labels[COMPOSE_IMAGE_LABEL] = image.id;
  const generatedHostname = saved.Id.startsWith(Config.Hostname ?? "") || sharesNetwork ||
    HostConfig.UTSMode === "host";
  const body = {
    ...Config,
    MacAddress,
    ExposedPorts: isAtLeast(api, "1.52") ? singlePorts(Config.ExposedPorts) : Config.ExposedPorts,
    ...sharesNetwork && { ExposedPorts: undefined, Domainname: undefined },
    Image: image.name,
    Hostname: generatedHostname ? undefined : Config.Hostname,
    Labels: labels,
    HostConfig: {
      ...HostConfig,
      NetworkMode: sharesNetwork ? namespace(HostConfig.NetworkMode) : primary?.[0] ?? HostConfig.NetworkMode,
      PidMode: namespace(HostConfig.PidMode),
      IpcMode: namespace(HostConfig.IpcMode),
      ...typeof HostConfig.UTSMode === "string" && { UTSMode: namespace(HostConfig.UTSMode) },
      VolumesFrom: HostConfig.VolumesFrom.map((entry) => entry.replace(/^[^:]+/, resolve)),
      Links: HostConfig.Links.map((link) =>
        link.replace(/^\/?([^:]+):(?:.*\/)?/, (_, name: string) => `${resolve(name)}:`)
      ),
      Sysctls,
      Mounts: mountsOf(saved),
      RestartPolicy: policy,
      ContainerIDFile: "",
    },
    NetworkingConfig: { EndpointsConfig: primary && Object.fromEntries(endpoints.slice(0, atOnce)) },
  };
  return { body, moreNetworks: endpoints.slice(atOnce), lost };
}

/** Engines up to 28 keep whatever a client exposes, such as `9091-9092`. Later ones refuse all but single ports. */
function singlePorts(exposed: Container["Config"]["ExposedPorts"]): Record<string, object> | undefined {
  const ports = Object.keys(exposed ?? {}).flatMap((text) => {
    const [, first, last = first, protocol = "/tcp"] = /^(\d+)(?:-(\d+))?(\/\w+)?$/.exec(text) ?? [];
    if (first === undefined || Number(last) > 65_535) return [];
    return Array.from({ length: Number(last) - Number(first) + 1 }, (_, step) => `${Number(first) + step}${protocol}`);
  });
  return exposed ? Object.fromEntries(ports.map((port) => [port, {}])) : undefined;
}

/** Anonymous volumes are asked for by name, or the engine would make new, empty ones. */
function mountsOf({ HostConfig, Mounts }: Container): object[] {
  const trim = (path = ""): string => path.replace(/(.)\/+$/, "$1");
  const volumeAt = (target: string): string | undefined =>
    Mounts.find(({ Destination }) => Destination === trim(target))?.Name;
  const declared = (HostConfig.Mounts ?? []).map((mount) =>
    mount.Type === "volume" && !mount.Source ? { ...mount, Source: volumeAt(mount.Target) } : mount
  );
  const named = new Set([
    ...declared.map(({ Target }) => trim(Target)),
    ...HostConfig.Binds.map((bind) => trim(bind.split(":")[1])),
  ]);
  const anonymous = Mounts.filter(({ Type, Destination }) => Type === "volume" && !named.has(Destination));
  return [
    ...declared,
    ...anonymous.map(({ Name, Destination, RW }) => ({
      Type: "volume",
      Source: Name,
      Target: Destination,
      ReadOnly: !RW,
    })),
  ];
}

/** Equal for two containers that run the same thing in the same way. Images and named containers are compared apart. */
export function fingerprint(container: Container): string {
  const { Config, HostConfig, Mounts, NetworkSettings } = container;
  const listOr = (value: unknown): unknown => value ?? [];
  return JSON.stringify([
    [nameOf(container), container.Podman?.pod?.name, container.Podman?.secrets ?? []],
    [Config.Cmd, Config.Entrypoint, HostConfig.CapAdd, HostConfig.Devices].map(listOr),
    [
      Config.User,
      Config.WorkingDir,
      HostConfig.Privileged,
      HostConfig.AutoRemove,
      HostConfig.NetworkMode.startsWith("container:"),
    ],
    [HostConfig.CapDrop, HostConfig.SecurityOpt, HostConfig.ExtraHosts, HostConfig.Dns].map(listOr),
    [HostConfig.Memory, HostConfig.NanoCpus, HostConfig.CpuShares, HostConfig.ReadonlyRootfs].map((value) =>
      value || 0
    ),
    [Config.Healthcheck, Config.StopSignal, Config.StopTimeout, Object.entries(HostConfig.Tmpfs ?? {})],
    (Config.Env ?? []).toSorted(),
    (container.CopiedFiles ?? []).map(({ path, mode, uid, gid, base64 }) => [path, mode, uid, gid, base64]),
    Object.entries(Config.Labels).filter(([label]) => label !== COMPOSE_IMAGE_LABEL).sort(),
    Object.entries(HostConfig.PortBindings ?? {}).sort(),
    Mounts.map(({ Type, Name, Source, Destination, RW }) => [Destination, Type, Name || Source, RW]).sort(),
    Object.entries(NetworkSettings.Networks).map((
      [name, { IPAMConfig }],
    ) => [name, IPAMConfig?.IPv4Address ?? "", IPAMConfig?.IPv6Address ?? ""]).sort(),
  ]);
}
