import { join } from "node:path";
import type { Config } from "../config/schema.ts";
import { UsageError } from "../errors.ts";
import type { ConnectionPlan } from "../kopia/connect.ts";
import { KOPIA_USER } from "../kopia/repository.ts";
import { INSTANCE_ROLE } from "./backend.ts";
import { type Access, withStandIns } from "./credentials.ts";
import { hostIdentity } from "./host-identity.ts";
import type { Storage } from "./storage.ts";

const VERSIONED = ["s3", "azure", "gcs"];

/** All that a connection depends on. No secret is among its flags. */
export async function planConnection(
  config: Config,
  storage: Storage,
  access: Access,
  pointInTime?: Date,
): Promise<ConnectionPlan> {
  const { backend } = storage;
  if (pointInTime && !VERSIONED.includes(backend.type)) {
    throw new UsageError(
      `${storage.description} keeps no earlier versions`,
      "A point in time needs a versioned bucket.",
    );
  }
  const completed = await withStandIns(storage, access.params);
  const { params, environment = {}, settings } = backend.translate?.(completed, config) ?? { params: completed };
  const { "override-username": user, "override-hostname": host, ...values } = params.values;
  const variables: Record<string, string> = {};
  for (const { flag, secret, variables: [name] = [] } of backend.credentials) {
    // Set even when empty, so that nothing in the caller's environment mixes in.
    if (name) variables[name] = values[flag] ?? "";
    if (values[flag] && (name || secret)) delete values[flag];
  }
  return {
    type: backend.type,
    flags: { ...values, ...params.lists },
    switches: params.switches.filter((name) => name !== INSTANCE_ROLE),
    settings,
    credentials: variables,
    environment,
    user: backend.type === "server" && user || KOPIA_USER,
    host: host ?? await hostIdentity(),
    cache: storage.localPath || pointInTime || config.kopia.cache_size_mb === 0
      ? undefined
      : { directory: cacheDirectory(config, storage), megabytes: config.kopia.cache_size_mb },
    uploadBytesPerSecond: config.kopia.upload_limit_kb * 1000,
    pointInTime: pointInTime?.toISOString(),
  };
}

export function cacheDirectory({ kopia }: Config, storage: Storage): string {
  return kopia.cache_directory
    ? join(kopia.cache_directory, `repository-${storage.id}`)
    : join(storage.stateDirectory, "cache");
}
