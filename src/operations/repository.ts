// Creating, connecting, describing and maintaining repositories.
import { resolve } from "node:path";
import { parseConfig } from "../config/load.ts";
import { configPathToWrite, expandHome } from "../config/locate.ts";
import { generatePassword, readSecretFile, repositoryPassword } from "../config/password.ts";
import type { RepositoryContext } from "../context.ts";
import { Failure, messageOf } from "../errors.ts";
import { exists, removeTree, writeAtomically } from "../host/files.ts";
import { registerSecret } from "../host/secrets.ts";
import { listPoints } from "../points/catalog.ts";
import { defaultProfilePath, setDefaultProfile } from "../storage/default-profile.ts";
import { currentConnectionFile, initRepository, openRepository } from "../storage/open-repository.ts";
import { formatParams, makeParams } from "../storage/params.ts";
import { pythonProfilePath } from "../storage/python-profile.ts";
import { selfTest } from "../storage/self-test.ts";
import { configuredStorage } from "../storage/storage.ts";
import { maintainNow, type MaintenanceResult } from "../upkeep/maintenance.ts";
import { type RepositoryStatus, repositoryStatus } from "../upkeep/repository-status.ts";
import type { Invocation } from "./invocation.ts";
import { catchUp } from "./upkeep/after-backup.ts";

/** Creates the repository and its replicas, or connects to those that are there. Yields each as it is done. */
export async function* initRepositories(
  invocation: Invocation,
  { replica, force }: { replica?: string; force?: boolean },
): AsyncGenerator<{ replica: string | undefined; created: boolean; description: string }> {
  invocation.requireRoot();
  const context = await invocation.context();
  const all = [undefined, ...context.config.replicas.map(({ name }) => name)];
  for (const name of replica === undefined ? all : [replica]) {
    const { created, description } = await initRepository(context, { replica: name, force: force && name === replica });
    yield { replica: name, created, description };
  }
}

/** Creates a repository in a directory, or connects to it, and leaves the config as it is. */
export async function initRepositoryAt(
  invocation: Invocation,
  path: string,
  options: { password?: string; passwordFile?: string },
): Promise<{ context: RepositoryContext; created: boolean; kopia_params: string }> {
  const { reporter, signal } = invocation;
  invocation.requireRoot();
  const given = options.passwordFile ? await readSecretFile(options.passwordFile) : options.password;
  const password = given || await repositoryPassword((await invocation.context()).config);
  const kopia_params = formatParams(makeParams("filesystem", { path: resolve(expandHome(path)) }));
  const text = JSON.stringify({ kopia: { kopia_params, password } });
  const context = {
    config: parseConfig(text, await configPathToWrite(invocation.configOption), reporter),
    reporter,
    signal,
  };
  const repository = await initRepository(context, { password: password.trim() });
  return { context: { ...context, repository }, created: repository.created, kopia_params };
}

export interface DefaultProfile {
  path: string;
  description: string;
  /** Where the profile that was there has gone. */
  previous: string | undefined;
}

/** Connects root's own kopia command to the config's repository, or to `other`. */
export async function makeDefault(invocation: Invocation, other?: RepositoryContext): Promise<DefaultProfile> {
  invocation.requireRoot();
  const context = other ?? await invocation.context();
  const repository = other?.repository ?? await openRepository(context, { verify: true });
  const previous = await setDefaultProfile(context, repository);
  return { path: defaultProfilePath(), description: repository.description, previous };
}

/** Saves and restores a file in a throwaway repository. Returns its directory, which stays only with `keep`. */
export async function testRepository(
  invocation: Invocation,
  { tmpdir, keep, password: given }: { tmpdir: string; keep?: boolean; password?: string },
): Promise<string> {
  const password = given || generatePassword();
  registerSecret(password);
  const directory = await Deno.makeTempDir({ dir: resolve(tmpdir), prefix: "kopi-docka-selftest-" }).catch(
    (cause) => {
      throw new Failure(
        `Cannot make a directory in ${tmpdir}: ${messageOf(cause)}`,
        "Name another with --tmpdir.",
        { cause },
      );
    },
  );
  await using cleanup = new AsyncDisposableStack();
  if (keep) await writeAtomically(`${directory}/password`, `${password}\n`);
  else cleanup.defer(() => removeTree(directory));
  await selfTest(invocation, directory, password);
  return directory;
}

export interface FilesInUse {
  config: string;
  password_file: string | null;
  repository: string;
  state_directory: string;
  kopia_config: string | null;
  default_kopia_config: string | null;
  python_kopia_config: string | null;
}

export async function filesInUse(invocation: Invocation): Promise<FilesInUse> {
  invocation.requireRoot();
  const context = await invocation.context();
  const { description, stateDirectory } = await configuredStorage(context);
  const ifThere = async (path: string): Promise<string | null> => await exists(path) ? path : null;
  return {
    config: context.config.path,
    password_file: context.config.kopia.password_file ?? null,
    repository: description,
    state_directory: stateDirectory,
    kopia_config: await ifThere(await currentConnectionFile(context)),
    default_kopia_config: await ifThere(defaultProfilePath()),
    python_kopia_config: await ifThere(pythonProfilePath(context.config)),
  };
}

export async function describeRepository(invocation: Invocation, replica?: string): Promise<RepositoryStatus> {
  return await repositoryStatus(await invocation.withRepository(replica));
}

export async function maintainRepository(
  invocation: Invocation,
  { quick, takeOver, replica, wait }: { quick?: boolean; takeOver?: boolean; replica?: string; wait?: boolean },
): Promise<MaintenanceResult> {
  await invocation.lock(wait);
  await invocation.unlockHost();
  const context = await invocation.withRepository(replica);
  const points = await listPoints(context.repository, context.signal);
  const result = await maintainNow(context, points, { mode: quick ? "quick" : "full", force: takeOver });
  await catchUp(invocation);
  return result;
}
