import { configSchema } from "../../src/config/schema.ts";
import { containerSchema } from "../../src/docker/containers.ts";
import { volumeSchema } from "../../src/docker/resources.ts";
import { shortHash } from "../../src/host/state.ts";

export const DATA_ROOT = "/var/lib/docker";

/** A running container as the engine describes it. `mounts` are written as for `-v`. */
export function container(name: string, { mounts = [], labels = {}, ...sections } = {}) {
  return containerSchema.parse({
    Id: shortHash(name).repeat(4),
    Name: `/${name}`,
    Image: "sha256:image",
    State: {
      ...{ Status: "running", Running: true, Paused: false, Restarting: false, Pid: 1, ExitCode: 0, StartedAt: "" },
      ...sections.State,
    },
    Config: { Image: "busybox", Labels: labels, ...sections.Config },
    HostConfig: { NetworkMode: "default", ...sections.HostConfig },
    NetworkSettings: { Networks: sections.Networks ?? { bridge: {} } },
    Mounts: mounts.map((mount: string) => {
      const [from, Destination, mode] = mount.split(":");
      const origin = from.startsWith("/") ? { Type: "bind", Source: from } : { Type: "volume", Name: from };
      return { ...origin, Destination, RW: mode !== "ro" };
    }),
  });
}

export function composeLabels(project: string, service: string, dependsOn = "") {
  const labels = { project, service, depends_on: dependsOn, "config-hash": "hash" };
  return Object.fromEntries(Object.entries(labels).map(([key, value]) => [`com.docker.compose.${key}`, value]));
}

export function volume(Name: string, Options = {}) {
  return volumeSchema.parse({ Name, Driver: "local", Mountpoint: `${DATA_ROOT}/volumes/${Name}/_data`, Options });
}

/** A host where every mounted path is a plain directory, unless `facts` says otherwise. */
export function inventoryOf(containers, facts = {}, mounts = []) {
  const all = containers.flatMap(({ Mounts }) => Mounts);
  const volumes = new Map(all.filter(({ Name }) => Name).map(({ Name }) => [Name, volume(Name)]));
  const paths = new Map(
    all.map(({ Name, Source }) => Source || volumes.get(Name).Mountpoint)
      .map((path) => [path, { realPath: path, shape: "directory", ...facts[path] }]),
  );
  return { containers, volumes, paths, mounts, pools: [], images: new Map(), faults: new Map(), dataRoot: DATA_ROOT };
}

export function configOf(sections = {}) {
  return configSchema.parse({ kopia: { kopia_params: "filesystem --path /backup" }, ...sections });
}
