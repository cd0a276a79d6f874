// Where a restore keeps what it fetches and what it replaces: in one place for each filesystem, where that is possible.
import { basename, dirname, join } from "node:path";
import { disk } from "../../host/disk.ts";
import { makePrivateDirectory } from "../../host/files.ts";
import { mountOf, readMounts } from "../../host/mounts.ts";
import { statePath } from "../../host/state.ts";
import type { Journal } from "../../journal/journal.ts";
import type { Scope } from "../../tree/exclusion.ts";
import { reliableFilesystem } from "../../tree/filesystem.ts";
import { isOnMergerfs } from "../../tree/mergerfs.ts";
import { placeOnBranchesOf } from "../../tree/pool-directories.ts";
import { firstDenied, writingDenied } from "../../tree/squash.ts";
import { commonPlaceIn, workPathFor, workPathIn } from "../../tree/work-directory.ts";
import { requireSwappablePool } from "./plan-pool-swap.ts";

/** The work directories of one unit's restore. They last as long as `resources`. */
export class WorkPlaces {
  /** By mount and device, because a rename crosses neither. */
  private readonly common = new Map<string, string>();

  constructor(readonly journal: Journal, readonly resources: AsyncDisposableStack) {}

  /** A volume's stays with the volume, and so goes when that is removed. */
  async beside(root: string, { only }: Scope, isVolume: boolean): Promise<string> {
    // Podman would take a replaced Quadlet for a live one, however deep below its directory that lies.
    const outside = root.replace(/(?<=\/containers)\/systemd(\/.*)?$/, "");
    const place = outside !== root && await this.keyOf(outside) === await this.keyOf(root) ? outside : root;
    const near = await writablePlace(root, only === undefined ? await workPathFor(root) : workPathIn(place));
    // A pooled or network filesystem may copy where it is asked to rename.
    const common = isVolume || !reliableFilesystem(root) ? undefined : await this.commonPlaceFor(dirname(near));
    const { path } = this.resources.use(await this.journal.workDirectory(near, common && join(common, basename(near))));
    if (isOnMergerfs(root)) {
      await requireSwappablePool(root, path);
      await placeOnBranchesOf(path, root);
    }
    return path;
  }

  /** The state directory on its own filesystem. On any other, beside the first source, where the service may write. */
  private async commonPlaceFor(parent: string): Promise<string> {
    if (this.common.size === 0) {
      const state = await Deno.realPath(await makePrivateDirectory(statePath()));
      this.common.set(await this.keyOf(state), commonPlaceIn(state));
    }
    return this.common.getOrInsert(await this.keyOf(parent), commonPlaceIn(parent));
  }

  private async keyOf(path: string): Promise<string> {
    return `${mountOf(path, await readMounts())?.path} ${(await disk.stat(path)).dev}`;
  }
}

/** A server that squashes root may let us write in the target, and not beside it. */
async function writablePlace(root: string, wanted: string): Promise<string> {
  if (await firstDenied(dirname(wanted), [""]) === undefined) return wanted;
  if (await firstDenied(root, [""]) === undefined) return workPathIn(root);
  throw writingDenied(root);
}
