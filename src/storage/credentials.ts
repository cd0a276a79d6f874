import { dirname, join, resolve } from "node:path";
import { z } from "zod";
import { expandHome } from "../config/locate.ts";
import type { Context } from "../context.ts";
import { Failure } from "../errors.ts";
import { exists, readJson, writeJson } from "../host/files.ts";
import { registerSecret } from "../host/secrets.ts";
import { shortHash } from "../host/state.ts";
import { INSTANCE_ROLE } from "./backend.ts";
import { type Params, withoutEmpty } from "./params.ts";
import { configuredStorage, type Storage } from "./storage.ts";

/** Values by flag name. */
export type Credentials = Record<string, string>;

export interface Access {
  /** The storage's params, completed with credentials. Files have absolute paths. */
  params: Params;
  /** Those of the credentials that `kopia_params` does not hold. */
  found: Credentials;
  source: "given" | "environment" | "kept" | "python" | "defaults";
}

/**
 * Completes `kopia_params` from the first source that has what it lacks: the caller, the environment, what was kept,
 * the Python tool's profile, the usual files. Sources are not mixed, as one key's secret is useless with another key.
 */
export async function findAccess(
  setting: Pick<Context, "config" | "reporter">,
  storage: Storage,
  given: Credentials = {},
): Promise<Access> {
  const { backend, params } = storage;
  const plain = fromEnvironment(storage, "");
  const primary = storage.replica === undefined ? undefined : await configuredStorage(setting);
  const isShared = primary?.backend === backend;
  const sources: [Access["source"], Credentials | undefined][] = [
    ["given", given],
    ["environment", fromEnvironment(storage, replicaPrefix(storage))],
    ["environment", isShared ? undefined : plain],
    ["kept", await readJson(credentialsFile(storage), z.record(z.string(), z.string()))],
    // The plain variables are the primary's then, and go to no other server.
    ["environment", isShared && serverOf(primary) === serverOf(storage) ? plain : undefined],
    ["python", storage.python?.isHere ? storage.python.params.values : undefined],
  ];
  const defaults = backend.defaults?.(setting.config) ?? {};
  const hasKey = params.switches.includes(INSTANCE_ROLE);
  const offers = sources.filter(([, values = {}]) => !hasKey && backend.credentials.some(({ flag }) => values[flag]));
  let lacking: string | undefined;
  for (const [source, values = {}] of [...offers, ["defaults", hasKey ? {} : defaults] as const]) {
    const open = backend.credentials.filter(({ flag }) => !params.values[flag]);
    const offered = withoutEmpty(Object.fromEntries(open.map(({ flag }) => [flag, values[flag]])));
    const found = withAbsoluteFiles(storage, offered, Deno.cwd());
    const completed = {
      ...params,
      values: { ...withAbsoluteFiles(storage, params.values, dirname(setting.config.path)), ...found },
    };
    for (const { flag, secret } of backend.credentials) if (secret) registerSecret(found[flag]);
    lacking = backend.lacking?.(completed);
    if (lacking === undefined) return { params: completed, found, source };
  }
  const prefixed = storage.replica ? ` For this replica alone, put ${replicaPrefix(storage)} before each name.` : "";
  throw new Failure(
    `There are no credentials for ${storage.description}`,
    `${lacking}${prefixed} Then run "kopi-docka init" once, which keeps them.`,
  );
}

/** Keeps credentials that worked, root-only, for runs with an empty environment. */
export async function keepCredentials(storage: Storage, credentials: Credentials, replace = true): Promise<void> {
  if (Object.keys(credentials).length === 0 || !replace && await exists(credentialsFile(storage))) return;
  await writeJson(credentialsFile(storage), credentials);
}

/** Where `recover` puts a file whose own place is taken by another. */
export function standInFor(storage: Storage, path: string): string {
  return join(storage.stateDirectory, "files", shortHash(path));
}

/** The params with each file replaced by its stand-in, if it has one. */
export async function withStandIns(storage: Storage, params: Params): Promise<Params> {
  const values = { ...params.values };
  for (const flag of Object.keys(storage.backend.files ?? {})) {
    const path = values[flag];
    if (path && await exists(standInFor(storage, path))) values[flag] = standInFor(storage, path);
  }
  return { ...params, values };
}

function withAbsoluteFiles({ backend }: Storage, values: Credentials, base: string): Credentials {
  return Object.fromEntries(
    Object.entries(values).map((
      [flag, value],
    ) => [flag, backend.files?.[flag] ? resolve(base, expandHome(value)) : value]),
  );
}

function fromEnvironment({ backend }: Storage, prefix: string): Credentials {
  const read = (names: string[]): string | undefined =>
    names.map((name) => Deno.env.get(prefix + name)?.trim()).find(Boolean);
  return withoutEmpty(
    Object.fromEntries(backend.credentials.map(({ flag, variables = [] }) => [flag, read(variables)])),
  );
}

function replicaPrefix({ replica }: Storage): string {
  return replica === undefined ? "" : `KOPI_DOCKA_REPLICA_${replica.toUpperCase().replace(/\W/g, "_")}_`;
}

function serverOf({ params: { values } }: Storage): string | undefined {
  return values.endpoint ?? values["storage-account"] ?? URL.parse(values.url ?? "")?.origin;
}

function credentialsFile(storage: Storage): string {
  return join(storage.stateDirectory, "credentials.json");
}
