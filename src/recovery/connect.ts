import type { Context, RepositoryContext } from "../context.ts";
import { explain, Failure, UsageError } from "../errors.ts";
import { openRepository } from "../storage/open-repository.ts";
import { configuredStorage } from "../storage/storage.ts";
import type { Bundle } from "./bundle.ts";

/** Opens the repository on a new server. A failure names the ways on, which never include making a new one. */
export async function connectRecovered(context: Context, bundle: Bundle, replica?: string): Promise<RepositoryContext> {
  const { config, signal } = context;
  const { localPath } = await configuredStorage(context, replica);
  try {
    return { ...context, repository: await openRepository(context, { replica, verify: true }) };
  } catch (cause) {
    signal.throwIfAborted();
    if (cause instanceof UsageError) throw cause;
    const { message, hint } = explain(cause);
    const peer = bundle.storages.find((storage) => storage.replica === replica)?.tailscale?.host;
    const others = config.replicas.map(({ name }) => name).filter((name) => name !== replica);
    const ways = [
      ...peer ? [`Join the tailnet of ${peer} first, with "tailscale up".`] : [],
      ...hint.includes("kopi-docka init") ? [] : [hint],
      ...localPath ? [`Mount the disk with the backups at ${localPath}, or pass --map ${localPath}=ITS_PLACE.`] : [],
      ...others.length > 0 ? [`If that storage is lost, pass --replica with one of: ${others.join(", ")}.`] : [],
      `What you correct in ${config.path} stays when you run this again.`,
    ];
    throw new Failure(message, ways.join(" "), { cause });
  }
}
