import type { Context } from "../context.ts";
import { exists, makePrivateDirectory } from "../host/files.ts";
import { shortHash, statePath } from "../host/state.ts";
import { Kopia } from "../kopia/kopia.ts";
import { KOPIA_USER, type Repository } from "../kopia/repository.ts";

/** Opens the configured repository, or the named replica. With `create`, makes one where the storage is empty. */
export async function openRepository(
  { config, reporter }: Context,
  options: { replica?: string; create?: boolean } = {},
): Promise<Repository> {
  const params = config.kopia.kopia_params.split(" ");
  const stateDirectory = await makePrivateDirectory(statePath("repositories", shortHash(params.join(" "))));
  const configFile = `${stateDirectory}/repository.config`;
  const host = Deno.hostname();
  const password = config.kopia.password ?? "";
  const kopia = new Kopia(
    { configFile, password, environment: {}, stallSeconds: config.kopia.stall_timeout },
    reporter,
  );
  if (!await exists(configFile)) {
    await kopia.run([
      "repository",
      ...options.create ? ["create", "--object-splitter=DYNAMIC-1M-BUZHASH"] : ["connect"],
      ...params,
      "--disable-repository-format-cache",
      "--content-cache-size-mb=0",
      `--override-username=${KOPIA_USER}`,
      `--override-hostname=${host}`,
    ]);
  }
  return { kopia, user: KOPIA_USER, host, description: params.join(" "), stateDirectory, viaServer: false };
}
