import { join } from "node:path";
import { Failure } from "../../errors.ts";
import { makePrivateDirectory, removeTree } from "../../host/files.ts";
import { randomId } from "../../host/state.ts";
import type { Repository } from "../../kopia/repository.ts";
import { restoreSnapshot, type Snapshot } from "../../kopia/snapshots.ts";
import { formatBytes } from "../../quantities.ts";
import { BARE_KOPIA_HINT } from "./missing-parts.ts";
import { storedBytes } from "./points.ts";
import type { StoredFiles } from "./project.ts";

const MAX_BYTES = 1e9;

/** The regular files of a small snapshot, by their paths in it. None if there is no snapshot. */
export async function fetchStoredFiles(
  { kopia }: Repository,
  snapshot: Snapshot | undefined,
  scratch: string,
  signal?: AbortSignal,
): Promise<StoredFiles> {
  const files: StoredFiles = new Map();
  if (!snapshot) return files;
  if (storedBytes(snapshot) > MAX_BYTES) {
    const sizes = `${formatBytes(storedBytes(snapshot))}; the limit is ${formatBytes(MAX_BYTES)}`;
    throw new Failure(`The ${snapshot.tags.type} snapshot ${snapshot.id} has ${sizes}`, BARE_KOPIA_HINT);
  }
  const root = join(await makePrivateDirectory(scratch), randomId());
  await restoreSnapshot(kopia, snapshot.id, root, { signal });
  const directories = [""];
  for (const directory of directories) { // Grows while it is walked.
    for await (const { name, isFile, isDirectory } of Deno.readDir(join(root, directory))) {
      const path = join(root, directory, name);
      if (isDirectory) directories.push(join(directory, name));
      if (!isFile) continue;
      const mode = ((await Deno.stat(path)).mode ?? 0o600) & 0o777;
      files.set(join(directory, name), { content: await Deno.readFile(path), mode });
    }
  }
  await removeTree(root);
  return files;
}
