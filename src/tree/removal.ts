import { setImmediate } from "node:timers/promises";
import { Failure } from "../errors.ts";
import { guarded } from "../host/guard/guarded.ts";
import { unlessGone } from "../host/libc.ts";
import { readMounts } from "../host/mounts.ts";
import { isWithin } from "../host/paths.ts";
import { childPath, type Raw } from "../host/raw-path.ts";
import { Cursor } from "./cursor.ts";
import { packDirectory } from "./directory-reading.ts";
import { unpack } from "./entry.ts";
import { unlink } from "./names.ts";

/** After this many, other work gets its turn on this thread. */
const STEPS_PER_TURN = 100;

export async function refuseMountsIn(realPath: string): Promise<void> {
  const mount = (await readMounts()).find(({ path }) => path !== realPath && isWithin(path, realPath));
  if (mount) throw new Failure(`A filesystem is mounted at ${mount.path}`, "Unmount it, or move it out of there.");
}

/** Removes all that is in a directory, without following a link. If something is mounted there, nothing is removed. */
export const emptyDirectory = guarded("emptyDirectory", async (realPath): Promise<void> => {
  await refuseMountsIn(realPath);
  let steps = 0;
  const pace = (): Promise<void> | undefined => ++steps % STEPS_PER_TURN === 0 ? setImmediate() : undefined;
  using cursor = new Cursor(realPath);
  const directories: Raw[] = [""];
  for (const path of directories) { // Grows while it is walked.
    const directory = unlessGone(() => cursor.directory(path));
    for (const { name, type } of directory ? [...unpack(packDirectory(directory))] : []) {
      if (type === "directory") directories.push(childPath(path, name));
      else unlessGone(() => unlink(cursor.place(childPath(path, name))));
      await pace();
    }
  }
  for (const path of directories.slice(1).reverse()) {
    unlessGone(() => unlink(cursor.place(path), true));
    await pace();
  }
});
