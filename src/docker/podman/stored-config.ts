// No API of Podman tells a container's sysctls, fixed addresses or secrets. Only its own database does.
import { join } from "node:path";
import { z } from "zod";
import { exists } from "../../host/files.ts";
import { strings } from "../containers.ts";

const BUSY_MS = 5000;
const anything = z.unknown().optional();
const listOf = <T>(item: z.ZodType<T>): z.ZodType<T[]> => z.array(item).nullish().transform((list) => list ?? []);

const storedSchema = z.object({
  spec: z.object({
    linux: z.object({ sysctl: z.record(z.string(), z.string()).nullish(), personality: anything }).nullish(),
  }),
  newNetworks: z.record(z.string(), z.object({ static_ips: strings, static_mac: z.string().optional() })).nullish(),
  secrets: listOf(
    z.object({ name: z.string(), Target: z.string(), UID: z.number(), GID: z.number(), Mode: z.number() }),
  ),
  secret_env: z.record(z.string(), z.object({ name: z.string() })).nullish(),
  namedVolumes: listOf(z.object({ dest: z.string(), SubPath: z.string().optional() })),
  overlayVolumes: listOf(z.unknown()),
  ctrImageVolumes: listOf(z.unknown()),
  cdiDevices: strings,
  Dependencies: strings,
  HostUsers: strings,
  logSize: z.number().optional(),
  logTag: z.string().optional(),
  network_options: anything,
  init_container_type: anything,
  passwd_entry: anything,
  group_entry: anything,
  readWriteTmpfs: z.boolean().default(false),
  UseImageHosts: anything,
  UseImageResolvConf: anything,
});

const podMemberSchema = z.object({ name: z.string(), createdTime: z.string(), init_container_type: anything });

export type StoredConfig = z.output<typeof storedSchema>;

/** By container id. Throws where the database is out of reach or has another form, as the BoltDB of old installations. */
export async function readStoredConfigs(dataRoot: string, ids: string[]): Promise<Map<string, StoredConfig>> {
  return new Map(await select(dataRoot, "ID", ids, storedSchema));
}

/** The names of the containers that run at each start of a pod, oldest first, as Podman runs them. */
export async function readInitContainers(dataRoot: string, podId: string): Promise<string[]> {
  return (await select(dataRoot, "PodID", [podId], podMemberSchema)).map(([, member]) => member)
    .filter(({ init_container_type }) => init_container_type === "always")
    .sort((one, other) => Date.parse(one.createdTime) - Date.parse(other.createdTime))
    .map(({ name }) => name);
}

/** The configs that have one of `keys` in that column, each with its key. */
async function select<T>(
  dataRoot: string,
  column: "ID" | "PodID",
  keys: string[],
  schema: z.ZodType<T>,
): Promise<[string, T][]> {
  const path = join(dataRoot, "db.sql");
  if (!await exists(path)) throw new Error(`there is no ${path}`);
  const { DatabaseSync } = await import("node:sqlite");
  const database = new DatabaseSync(path, { readOnly: true });
  try {
    database.exec(`PRAGMA busy_timeout = ${BUSY_MS}`);
    const query = database.prepare(`SELECT CAST(JSON AS TEXT) AS json FROM ContainerConfig WHERE ${column} = ?`);
    return keys.flatMap((key) =>
      z.array(z.object({ json: z.string() })).parse(query.all(key))
        .map(({ json }): [string, T] => [key, schema.parse(JSON.parse(json))])
    );
  } finally {
    database.close();
  }
}
