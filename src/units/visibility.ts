import { isWithin } from "../host/paths.ts";
import type { Source } from "./sources.ts";
import type { Inventory } from "./unit.ts";

/** Whether this process sees something else at a host path than the engine does: in a container, or in a sandbox. */
export async function isHiddenPath(path: string, { containers, ownContainer, enginePid }: Inventory): Promise<boolean> {
  const own = containers.find(({ Id }) => Id === ownContainer);
  if (own) return !own.Mounts.some(({ Source, Destination }) => Source === Destination && isWithin(path, Source));
  const [ours, hosts] = await Promise.all([
    look(Deno.lstat(path)),
    look(Deno.lstat(`/proc/${enginePid ?? "self"}/root${path}`)),
  ]);
  return hosts !== undefined && (ours?.dev !== hosts.dev || ours.ino !== hosts.ino);
}

/** Like `isHiddenPath`, and also true where we see nothing and a running container sees files. */
export async function isHiddenSource(source: Source, inventory: Inventory): Promise<boolean> {
  const path = source.path ?? source.name;
  if (await isHiddenPath(path, inventory)) return true;
  const { container, destination } = source.mountedAt;
  if (source.shape === "file" || !container.State.Running || await hasEntries(path)) return false;
  const inside = `/proc/${container.State.Pid}/root${destination}`;
  const [ours, theirs] = await Promise.all([look(Deno.lstat(path)), look(Deno.lstat(inside))]);
  return theirs?.isDirectory === true && (ours?.dev !== theirs.dev || ours.ino !== theirs.ino) &&
    await hasEntries(inside);
}

async function hasEntries(directory: string): Promise<boolean> {
  const first = async (): Promise<boolean> => {
    for await (const _entry of Deno.readDir(directory)) return true;
    return false;
  };
  return await look(first()) ?? false;
}

/** What we may not look at tells us nothing, just as what is not there. */
async function look<T>(attempt: Promise<T>): Promise<T | undefined> {
  try {
    return await attempt;
  } catch (error) {
    const { NotFound, NotADirectory, PermissionDenied } = Deno.errors;
    if ([NotFound, NotADirectory, PermissionDenied].some((kind) => error instanceof kind)) return undefined;
    throw error;
  }
}
