// Temporary directories in the state directory, and the removal of what dead runs left there.
import { join } from "node:path";
import { isAbandonedTemporary, makePrivateDirectory, namesIn, removeTree, unlessMissing } from "../host/files.ts";
import { randomId, statePath } from "../host/state.ts";
import { commonPlaceIn } from "../tree/work-directory.ts";

/** Large directories of the state, in which nothing is written by way of a temporary file of ours. */
const NOT_OUR_FILES = ["scratch", "cache", "unpacked"];

export interface TemporaryDirectory extends AsyncDisposable {
  path: string;
}

/**
 * A root-only directory in the state directory. It is locked while its owner lives, because commands that only read,
 * such as `ls`, use one without holding the program's lock.
 */
export async function scratchDirectory(): Promise<TemporaryDirectory> {
  await using resources = new AsyncDisposableStack();
  using _making = await lockScratch(false);
  const path = await Deno.realPath(await makePrivateDirectory(statePath("scratch", randomId())));
  await resources.use(await Deno.open(path)).lock(true);
  resources.defer(() => removeTree(path));
  const owned = resources.move();
  return { path, [Symbol.asyncDispose]: () => owned.disposeAsync() };
}

/** Removes what dead runs left in the state directory. The caller holds the lock. */
export async function removeDebris(): Promise<void> {
  for (const path of await scratchDirectories()) {
    using directory = await unlessMissing(Deno.open(path));
    if (await directory?.tryLock(true)) await removeTree(path);
  }
  await removeHalfWritten(statePath());
}

/** None of them is between being made and being locked, when it would look abandoned. */
async function scratchDirectories(): Promise<string[]> {
  using _listing = await lockScratch(true);
  return (await namesIn(statePath("scratch"))).map((name) => statePath("scratch", name));
}

async function lockScratch(exclusive: boolean): Promise<Disposable> {
  const directory = await Deno.open(await makePrivateDirectory(statePath("scratch")));
  await directory.lock(exclusive);
  return directory;
}

async function removeHalfWritten(directory: string): Promise<void> {
  for (const { name, isDirectory } of await unlessMissing(Array.fromAsync(Deno.readDir(directory))) ?? []) {
    if (join(directory, name) === commonPlaceIn(statePath())) continue; // It holds containers' files.
    if (isDirectory && !NOT_OUR_FILES.includes(name)) await removeHalfWritten(join(directory, name));
    else if (await isAbandonedTemporary(name)) await removeTree(join(directory, name));
  }
}
