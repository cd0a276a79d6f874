import { dirname, join } from "node:path";
import { z } from "zod";
import { mapLimited } from "../host/concurrency.ts";
import { disk } from "../host/disk.ts";
import { type Docker, DockerError, isAtLeast } from "./client.ts";
import { controllerSchema, impedimentSchema } from "./controllers/schema.ts";
import { faultOf, type Faults } from "./faults.ts";
import { podmanContainerSchema } from "./podman/schema.ts";
import { swarmTaskSchema } from "./swarm/schema.ts";

/** The engine writes null for an empty list or map. */
export const strings = z.array(z.string()).nullish().transform((list) => list ?? []);
export const stringMap = z.record(z.string(), z.string()).nullish().transform((map) => map ?? {});

const mountSchema = z.looseObject({
  Type: z.string(),
  Name: z.string().optional(),
  Source: z.string().default(""),
  Destination: z.string(),
  RW: z.boolean(),
}).transform((mount) =>
  // Everywhere else a name means a volume, and the engine's path of a mounted image says nothing.
  mount.Type === "image" && mount.Name ? { ...mount, Name: undefined, Source: mount.Name } : mount
);

const endpointSchema = z.looseObject({
  NetworkID: z.string().optional(),
  Aliases: strings,
  Links: strings,
  MacAddress: z.string().optional(),
  /** Ours, not the API's: the address that was asked for, or empty if none was. Absent where that is not known. */
  DesiredMacAddress: z.string().optional(),
  IPAddress: z.string().optional(),
  DriverOpts: z.record(z.string(), z.string()).nullish(),
  IPAMConfig: z.looseObject({ IPv4Address: z.string().optional(), IPv6Address: z.string().optional() }).nullish(),
});

const portBindingsSchema = z.record(
  z.string(),
  z.array(z.object({ HostIp: z.string().default(""), HostPort: z.string().default("") })).nullable(),
);

export const restartPolicySchema = z.object({ Name: z.string(), MaximumRetryCount: z.number().default(0) });

export const injectedFileSchema = z.object({
  path: z.string().startsWith("/"),
  mode: z.number().int().min(0).max(0o7777),
  uid: z.number().int().nonnegative(),
  gid: z.number().int().nonnegative(),
  base64: z.base64(),
});
export type InjectedFile = z.output<typeof injectedFileSchema>;

/** `docker inspect`. Fields that are not named here are kept, because a restore hands them back to the engine. */
export const containerSchema = z.looseObject({
  Id: z.string(),
  Name: z.string().regex(/^\/?[A-Za-z0-9][\w.-]*$/),
  Image: z.string(),
  State: z.looseObject({
    Status: z.string(),
    Running: z.boolean(),
    Paused: z.boolean(),
    Restarting: z.boolean(),
    Pid: z.number(),
    ExitCode: z.number(),
    StartedAt: z.string(),
    Health: z.looseObject({ Status: z.string() }).nullish(),
  }),
  Config: z.looseObject({
    Image: z.string(),
    Hostname: z.string().optional(),
    MacAddress: z.string().optional(),
    ExposedPorts: z.record(z.string(), z.unknown()).nullish(),
    Env: z.array(z.string()).nullish(),
    Labels: stringMap,
    Healthcheck: z.looseObject({ Test: strings, Interval: z.number().optional() }).nullish(),
    Shell: z.array(z.string()).nullish(),
    StopTimeout: z.number().nullish(),
  }),
  HostConfig: z.looseObject({
    AutoRemove: z.boolean().default(false),
    NetworkMode: z.string().default(""),
    PidMode: z.string().default(""),
    IpcMode: z.string().default(""),
    Sysctls: z.record(z.string(), z.string()).nullish(),
    Binds: strings,
    Links: strings,
    VolumesFrom: strings,
    Mounts: z.array(z.looseObject({ Type: z.string(), Source: z.string().optional(), Target: z.string() })).nullish(),
    Devices: z.array(z.looseObject({ PathOnHost: z.string() })).nullish(),
    PortBindings: portBindingsSchema.nullish(),
    RestartPolicy: restartPolicySchema.default({ Name: "no", MaximumRetryCount: 0 }),
  }),
  Mounts: z.array(mountSchema).nullish().transform((list) => list ?? []),
  /** Ours, not the engine's: the secrets and configs that Compose copied in, which a new container needs too. */
  CopiedFiles: z.array(injectedFileSchema).optional(),
  /** These four are ours too. `describeContainers` adds them, for Podman's containers and Swarm's tasks. */
  Controller: controllerSchema.optional(),
  Impediment: impedimentSchema.optional(),
  Podman: podmanContainerSchema.optional(),
  Swarm: swarmTaskSchema.optional(),
  NetworkSettings: z.looseObject({
    Networks: z.record(z.string(), endpointSchema).nullish().transform((map) => map ?? {}),
    Ports: portBindingsSchema.nullish(),
  }),
});

export type Container = z.output<typeof containerSchema>;
export type Mount = Container["Mounts"][number];
export type RestartPolicy = z.output<typeof restartPolicySchema>;

/** On containers that this program makes for itself (volume holders, drills). They belong to no unit. */
export const OWN_CONTAINER_LABEL = "kopi-docka.internal";

const INSPECTS_AT_ONCE = 8;

export function nameOf(container: Pick<Container, "Name">): string {
  return container.Name.replace(/^\//, "");
}

export function containerPath(id: string, action = ""): string {
  return `/containers/${encodeURIComponent(id)}${action && `/${action}`}`;
}

export async function inspectContainer(docker: Docker, id: string): Promise<Container | undefined> {
  const container = await docker.find(containerPath(id, "json"), containerSchema);
  // The engine gives them in a new order each time, and plans would follow it.
  container?.Mounts.sort((one, other) => one.Destination < other.Destination ? -1 : 1);
  return container;
}

export function containerStates(docker: Docker, all: boolean): Promise<{ Id: string; State: string }[]> {
  return docker.json("GET", "/containers/json", z.array(z.object({ Id: z.string(), State: z.string() })), {
    query: { all },
  });
}

/** The running and paused containers whose label has that value, by name. */
export async function containersLabelled(
  docker: Docker,
  label: string,
  value: string,
): Promise<{ id: string; name: string }[]> {
  const found = await docker.json("GET", "/containers/json", z.array(z.object({ Id: z.string(), Names: strings })), {
    query: { filters: JSON.stringify({ label: [`${label}=${value}`] }) },
  });
  return found.map(({ Id, Names: [Name = ""] }) => ({ id: Id, name: nameOf({ Name }) }))
    .sort((a, b) => a.name.localeCompare(b.name));
}

const summarySchema = z.object({
  Id: z.string(),
  Names: strings,
  State: z.string(),
  Image: z.string().default(""),
  ImageID: z.string().default(""),
  Labels: stringMap,
  HostConfig: z.object({ NetworkMode: z.string().default("") }).nullish(),
  Mounts: containerSchema.shape.Mounts.catch([]),
});

const storedMacsSchema = z.object({
  NetworkSettings: z.object({ Networks: z.record(z.string(), z.object({ DesiredMacAddress: z.string() })) }),
});

/** Every container, by name. Those in `known` are inspected again only if their state has changed. */
export async function listContainers(
  docker: Docker,
  known: Container[] = [],
  faults: Faults = new Map(),
): Promise<Container[]> {
  const byId = new Map(known.map((container) => [container.Id, container]));
  const summaries = await docker.json("GET", "/containers/json", z.array(summarySchema), { query: { all: true } });
  const inspected = await mapLimited(summaries, INSPECTS_AT_ONCE, async (summary) => {
    const earlier = byId.get(summary.Id);
    if (earlier?.State.Status === summary.State) return earlier;
    faults.delete(summary.Id);
    return await inspectContainer(docker, summary.Id).then((found) => found && withDesiredMacs(docker, found)).catch(
      async (cause: unknown) => {
        const standIn = standInFor(summary);
        const name = nameOf(standIn);
        const hint = `See "docker inspect ${name}". If it is broken, remove it with "docker rm -f ${name}".`;
        faults.set(summary.Id, await faultOf(docker, `the container ${name}`, hint, cause));
        return standIn;
      },
    );
  });
  return inspected.filter((container) => container !== undefined).sort((a, b) => a.Name.localeCompare(b.Name));
}

/** The API shows a MAC address that the engine made up just like one that was asked for. Only its own file tells. */
async function withDesiredMacs(docker: Docker, container: Container): Promise<Container> {
  const { Id, HostnamePath, NetworkSettings: { Networks } } = container;
  const isInDirectory = typeof HostnamePath === "string" && HostnamePath.endsWith(`/${Id}/hostname`);
  if (!isAtLeast(docker.apiVersion, "1.44") || !isInDirectory) return container;
  // Where the file is out of reach or has another form, the addresses are judged by their look.
  const stored = await disk.readTextFile(join(dirname(HostnamePath), "config.v2.json"))
    .then((text) => storedMacsSchema.parse(JSON.parse(text))).catch(() => undefined);
  for (const [name, { DesiredMacAddress }] of Object.entries(stored?.NetworkSettings.Networks ?? {})) {
    if (Networks[name]) Networks[name].DesiredMacAddress = DesiredMacAddress;
  }
  return container;
}

/** The images that it mounts, by the names that it asked for. */
export function mountedImagesOf({ HostConfig }: Container): string[] {
  return (HostConfig.Mounts ?? []).flatMap(({ Type, Source }) => Type === "image" && Source || []);
}

/** What the list says is enough to know its unit and what it mounts. */
function standInFor(
  { Id, Names, State, Image, ImageID, Labels, HostConfig, Mounts }: z.output<typeof summarySchema>,
): Container {
  const [Paused, Restarting] = [State === "paused", State === "restarting"];
  const Running = State === "running" || Paused || Restarting;
  return containerSchema.parse({
    Id,
    Name: Names.find((name) => containerSchema.shape.Name.safeParse(name).success) ?? Id.slice(0, 12),
    Image: ImageID,
    State: { Status: State, Running, Paused, Restarting, Pid: 0, ExitCode: 0, StartedAt: "" },
    Config: { Image, Labels },
    HostConfig: { ...HostConfig },
    Mounts,
    NetworkSettings: {},
  });
}

/** Leaves its volumes alone unless told. A container that is already gone is fine. */
export async function removeContainer(docker: Docker, id: string, { anonymousVolumes = false } = {}): Promise<void> {
  if (!await inspectContainer(docker, id)) return;
  await docker.send("DELETE", containerPath(id), { query: { force: true, v: anonymousVolumes } })
    .catch((error: unknown) => {
      // Podman first wants those gone that depend on it. Like any conflict, that passes if they are being removed too.
      const isConflict = error instanceof DockerError && /has dependent containers/.test(error.message);
      throw isConflict ? new DockerError(409, error.message.replace(/^Docker: /, "")) : error;
    });
}

export function hasStartedSince({ State }: Container, time: string): boolean {
  return Date.parse(State.StartedAt) >= Date.parse(time);
}
