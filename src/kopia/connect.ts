import { z } from "zod";
import { readJson, writeJson } from "../host/files.ts";
import type { Kopia } from "./kopia.ts";
import { renewLocksInMaintenance } from "./maintenance.ts";

export interface ConnectionPlan {
  type: string;
  flags: Record<string, string | string[]>;
  switches: string[];
  /** If present, goes to Kopia on standard input, in place of the storage's flags. */
  settings?: Record<string, unknown>;
  /** Variables for connecting only: Kopia keeps their values in its config file. */
  credentials: Record<string, string>;
  /** Variables for every call. */
  environment: Record<string, string>;
  user: string;
  host: string;
  cache?: { directory: string; megabytes: number };
  /** 0 is no limit. */
  uploadBytesPerSecond: number;
  pointInTime?: string;
}

const CREATION_FLAGS = [
  "block-hash",
  "ecc",
  "ecc-overhead-percent",
  "encryption",
  "format-block-key-derivation-algorithm",
  "format-version",
  "object-splitter",
  "retention-mode",
  "retention-period",
];
/** The config's own keys decide these. */
const CACHE_FLAGS = ["cache-directory", "content-cache-size-mb", "metadata-cache-size-mb"];

/**
 * Writes the config file of `kopia`, which must be a new one: on a wrong password Kopia deletes that file and its
 * cache. So it connects with no cache, and `completeConnection` adds it.
 */
export function connectRepository(kopia: Kopia, plan: ConnectionPlan, signal: AbortSignal): Promise<void> {
  return attach(kopia, "connect", plan, signal);
}

/** Like `connectRepository`, in a storage that holds no repository. Kopia refuses one that holds any of its data. */
export async function createRepository(
  kopia: Kopia,
  plan: ConnectionPlan,
  options: { encryption: string; signal: AbortSignal },
): Promise<void> {
  const { encryption, signal } = options;
  const flags = { "object-splitter": "DYNAMIC-1M-BUZHASH", encryption, ...plan.flags };
  await attach(kopia, "create", { ...plan, flags }, signal);
  if (plan.flags["retention-mode"]) await renewLocksInMaintenance(kopia, signal);
}

/** Adds the cache and the upload limit to a fresh config file, and writes the result to `destination`. */
export async function completeConnection(
  kopia: Kopia,
  plan: Pick<ConnectionPlan, "cache" | "uploadBytesPerSecond">,
  destination: string,
): Promise<void> {
  const fresh = await readJson(kopia.connection.configFile, z.looseObject({}));
  const caching = plan.cache && {
    cacheDirectory: plan.cache.directory,
    maxCacheSize: plan.cache.megabytes * 2 ** 20,
    maxMetadataCacheSize: Math.max(50, Math.floor(plan.cache.megabytes / 5)) * 2 ** 20,
    maxListCacheDuration: 0,
  };
  const limit = plan.uploadBytesPerSecond;
  const throttling = limit > 0 ? { throttlingLimits: { maxUploadSpeedBytesPerSecond: limit } } : {};
  await writeJson(destination, { ...fresh, ...caching && { caching }, ...throttling });
}

/** Empty through a repository server. */
export async function repositoryId(kopia: Kopia, signal: AbortSignal): Promise<string> {
  const schema = z.object({ uniqueIDHex: z.string().default("") });
  return (await kopia.json(["repository", "status", "--json"], schema, { signal })).uniqueIDHex;
}

/** The storage's own time of the newest index, which every write leaves. Not through a repository server. */
export async function timeOfLastWrite(kopia: Kopia, signal: AbortSignal): Promise<Date | undefined> {
  const schema = z.array(z.object({ timestamp: z.coerce.date() }));
  const blobs = await kopia.json(["blob", "list", "--json", "--prefix=xn"], schema, { signal });
  return blobs.map(({ timestamp }) => timestamp).sort((one, other) => other.getTime() - one.getTime())[0];
}

async function attach(
  kopia: Kopia,
  verb: "create" | "connect",
  plan: ConnectionPlan,
  signal: AbortSignal,
): Promise<void> {
  const { type, settings } = plan;
  const flags = Object.entries(plan.flags)
    .filter(([name]) => CREATION_FLAGS.includes(name) ? verb === "create" : !settings && !CACHE_FLAGS.includes(name))
    .flatMap(([name, values]) => [values].flat().map((value) => `--${name}=${value}`));
  const { pointInTime } = plan;
  const storage = settings
    ? ["from-config", "--token-stdin"]
    : [type, ...plan.switches.map((name) => `--${name}`), ...pointInTime ? [`--point-in-time=${pointInTime}`] : []];
  const token = new TextEncoder().encode(
    JSON.stringify({ version: "1", storage: { type, config: { ...settings, pointInTime } } }),
  );
  await kopia.run([
    "repository",
    verb,
    ...storage,
    ...flags,
    "--disable-repository-format-cache",
    "--content-cache-size-mb=0",
    `--override-username=${plan.user}`,
    `--override-hostname=${plan.host}`,
  ], {
    signal,
    environment: plan.credentials,
    input: settings && new Blob([token.toBase64({ alphabet: "base64url", omitPadding: true })]).stream(),
  });
}
