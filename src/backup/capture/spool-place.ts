import { join } from "node:path";
import { messageOf } from "../../errors.ts";
import { OPEN, SystemError } from "../../host/libc.ts";
import { Shelf } from "../../journal/kept-copies.ts";
import { scratchDirectory } from "../../journal/scratch.ts";
import { reflinkFile } from "../../tree/content.ts";
import { openDirectory } from "../../tree/cursor.ts";
import { reliableFilesystem } from "../../tree/filesystem.ts";
import { workPathFor } from "../../tree/work-directory.ts";
import type { CaptureTask } from "./capture.ts";
import { LargeFiles } from "./large-files.ts";
import { CONTENTS, Spool } from "./spool.ts";

const MAY_CLONE = ["xfs", "btrfs", "bcachefs"];

/**
 * A spool in the state directory. For a `running` source, which is on a local disk, it is on the source's own filesystem
 * where that can clone files.
 */
export async function openSpool(
  task: CaptureTask,
  running: boolean,
  resources: AsyncDisposableStack,
): Promise<Spool> {
  const shelf = task.source.shelf === undefined ? undefined : new Shelf(task.source.shelf);
  if (running && MAY_CLONE.includes(reliableFilesystem(task.root) ?? "")) {
    try {
      await using attempt = new AsyncDisposableStack();
      const { path } = attempt.use(await task.journal.workDirectory(await workPathFor(task.root)));
      if (canClone(path)) {
        resources.use(attempt.move());
        await shelf?.clear();
        return resources.use(new Spool(path, true));
      }
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      task.reporter.warning(
        `Copying changed files, not cloning them: ${messageOf(error)}`,
        `Run "kopi-docka write-units" again.`,
      );
    }
  }
  const { path } = resources.use(await scratchDirectory());
  if (!running) {
    await shelf?.clear();
    return resources.use(new Spool(path, false));
  }
  const large = resources.use(new LargeFiles(join(path, CONTENTS), shelf, task.reporter));
  resources.defer(() => large.shelve());
  return resources.use(new Spool(path, false, large));
}

function canClone(path: string): boolean {
  using directory = openDirectory(path);
  using original = directory.open("probe", OPEN.readWrite | OPEN.createNew, 0o600);
  using clone = directory.open("probe-clone", OPEN.readWrite | OPEN.createNew, 0o600);
  return reflinkFile(original, clone);
}
