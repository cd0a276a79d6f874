import { join } from "node:path";
import { makePrivateDirectory, namesIn, removeTree, unlessMissing } from "../host/files.ts";
import { randomId, statePath } from "../host/state.ts";

export interface TemporaryDirectory extends AsyncDisposable {
  path: string;
}

/**
 * A root-only directory in the state directory. It is locked while its owner lives, because commands that only read,
 * such as `ls`, use one without holding the program's lock.
 */
export async function scratchDirectory(): Promise<TemporaryDirectory> {
  await using resources = new AsyncDisposableStack();
  const path = await Deno.realPath(await makePrivateDirectory(statePath("scratch", randomId())));
  await resources.use(await Deno.open(path)).lock(true);
  resources.defer(() => removeTree(path));
  const owned = resources.move();
  return { path, [Symbol.asyncDispose]: () => owned.disposeAsync() };
}

/** Removes what dead runs left in the state directory. The caller holds the lock. */
export async function removeDebris(): Promise<void> {
  for (const path of (await namesIn(statePath("scratch"))).map((name) => statePath("scratch", name))) {
    using directory = await unlessMissing(Deno.open(path));
    if (await directory?.tryLock(true)) await removeTree(path);
  }
  for (const directory of [statePath("journal"), statePath("replaced")]) {
    const halfWritten = (await namesIn(directory)).filter((name) => name.endsWith(".tmp"));
    for (const name of halfWritten) await removeTree(join(directory, name));
  }
}
