import { join, relative } from "node:path";
import { nameOf } from "../../docker/containers.ts";
import { fixedPathOf, type Volume } from "../../docker/resources.ts";
import { Failure, messageOf } from "../../errors.ts";
import { disk } from "../../host/disk.ts";
import { exists, namesIn, unlessMissing } from "../../host/files.ts";
import { isWithin } from "../../host/paths.ts";
import { pathsInPools } from "../../host/pools.ts";
import { toText } from "../../host/raw-path.ts";
import { workDeepIn } from "../../journal/replaced/records.ts";
import { Disks } from "../../points/disks.ts";
import type { Recipe, SavedFile, SavedSource } from "../../points/restore-point.ts";
import { isLeftOut, type Scope } from "../../tree/exclusion.ts";
import type { Role } from "../../units/data-map.ts";
import { requireShown } from "../../units/host-view.ts";
import { hostPathOf } from "../../units/mounts.ts";
import { labelledDirectoryOf } from "../../units/stack-directory.ts";
import { examinePath, writablePaths } from "../../units/survey.ts";
import { isSystemTree } from "../../units/system-trees.ts";
import type { Inventory } from "../../units/unit.ts";
import { isHiddenPath } from "../../units/visibility.ts";
import type { DifferencePlan } from "../difference/comparison.ts";
import { findMissingRest, type MissingRest } from "../stack-directory.ts";
import { checkDisk } from "./disk-check.ts";

export interface SourceTarget {
  source: SavedSource;
  /** Its volume as it is, or will be, on this engine. */
  volume?: Volume;
  /** With links resolved. Undefined for a volume that is yet to be made, or that has to be mounted. */
  path: string | undefined;
  /** Whether there is something there to replace. */
  occupied: boolean;
  without: string[];
  /** Its present data has to go before the fetch, for lack of room. */
  overwrites?: boolean;
  /** What it is to its unit. A copy's sources have none. */
  role?: Role;
  /** Set where only the difference is fetched. */
  difference?: DifferencePlan;
}

/** The part of a target that a restore replaces. */
export function scopeOf({ source, without }: SourceTarget): Scope {
  const exclude_patterns = [...source.exclude_patterns, ...source.excludedToday ?? []];
  return { without, exclude_patterns, paths: source.parts?.nodes.map(({ path }) => path) };
}

export interface FileTarget {
  file: SavedFile;
  path: string;
  occupied: boolean;
}

export interface Targets {
  sources: SourceTarget[];
  /** The project files that are missing or differ. */
  files: FileTarget[];
  /** What else is missing of the stack's directory. */
  rest?: MissingRest;
  obstacles: Failure[];
  notes: string[];
}

/** Where on this host each source and project file goes. `allowed` are system paths that the config names as sources. */
export async function findTargets(
  recipe: Recipe,
  inventory: Inventory,
  ownPaths: string[],
  allowed: string[],
): Promise<Targets> {
  // A copy's places are all new.
  const disks = recipe.copy ? undefined : await Disks.read(inventory.mounts, inventory.pools);
  const search = new TargetSearch(recipe, inventory, disks, ownPaths, allowed);
  const { targets } = search;
  for (const { name, held_by } of recipe.vanished ?? []) {
    targets.notes.push(
      `${name} had vanished when this point was made; restore point ${held_by} was the last to hold it`,
    );
  }
  // A place that cannot be examined is this unit's obstacle, and no other's.
  const asObstacle = (name: string) => (error: unknown): void => {
    const hint = "Check its disk or mount, or move it with --map.";
    targets.obstacles.push(
      error instanceof Failure ? error : new Failure(`${name} cannot be examined: ${messageOf(error)}`, hint),
    );
  };
  for (const source of recipe.sources) await search.addSource(source).catch(asObstacle(source.name));
  const hasRest = recipe.files.some(({ incidental }) => incidental) || Boolean(recipe.links?.length);
  const home = hasRest ? labelledDirectoryOf(recipe.containers, new Map()) : undefined;
  if (home) await search.addRest(home).catch(asObstacle(home));
  for (const file of recipe.files.filter(({ incidental }) => !incidental)) {
    await search.addFile(file, home).catch(asObstacle(file.path));
  }
  return targets;
}

/** Each method throws what stands in the way of its source or file. */
class TargetSearch {
  readonly targets: Targets = { sources: [], files: [], obstacles: [], notes: [] };
  /** As they are, or will be. */
  private readonly volumes: Map<string, Volume>;
  private readonly writable: string[];

  constructor(
    private readonly recipe: Recipe,
    private readonly inventory: Inventory,
    private readonly disks: Disks | undefined,
    private readonly ownPaths: string[],
    private readonly allowed: string[],
  ) {
    const unmade = recipe.volumes.map((volume) => [volume.Name, { ...volume, Mountpoint: "" }] as const);
    this.volumes = new Map([...unmade, ...inventory.volumes]);
    const containers = [...inventory.containers, ...recipe.containers];
    this.writable = writablePaths({ ...inventory, volumes: this.volumes, containers });
  }

  async addSource(source: SavedSource): Promise<void> {
    const volume = source.kind === "volume" ? this.volumeNamed(source.name) : undefined;
    const named = source.kind === "bind" ? source.name : volume && fixedPathOf(volume);
    const without = [...source.without, ...source.spared ?? []];
    if (!named) {
      requireShown(join(this.inventory.dataRoot, "volumes", source.name, "_data"));
      const occupied = this.inventory.volumes.has(source.name);
      return void this.targets.sources.push({ source, volume, path: undefined, occupied, without });
    }
    const { path, shape } = await this.locate(named);
    if (source.shape === "directory" && !["directory", "missing"].includes(shape)) {
      throw new Failure(`${named} is no directory, and the point has one for it`, "Move it away, then restore again.");
    }
    // A plain volume lies wherever the engine keeps its data.
    if (source.kind === "bind" || volume?.Options.device !== undefined) this.requireRightDisk(source, path);
    const occupied = source.shape === "file" ? await exists(path) : (await namesIn(path)).length > 0;
    const staying = this.mountedFromBranches(path, without);
    if (staying.length > 0) source = { ...source, spared: [...source.spared ?? [], ...staying] };
    without.push(...staying, ...this.oursInside(path), ...await workDeepIn(path));
    this.targets.sources.push({ source, volume, path, occupied, without });
  }

  async addRest(home: string): Promise<void> {
    this.targets.rest = await findMissingRest(this.recipe, home, (await this.locate(home)).path);
  }

  /** `home` is the stack's directory. */
  async addFile(file: SavedFile, home = ""): Promise<void> {
    const { sources, files, notes, rest } = this.targets;
    const isInSource = (path: string): boolean => sources.some((target) => covers(target, path));
    if (isInSource(file.path)) return;
    const { realPath } = await examinePath(file.path, []);
    if (await holds(realPath, file.content) || isInSource(realPath)) return;
    const occupied = await exists(realPath);
    const comesAsLink = rest?.links.some(({ path }) => join(home, toText(path)) === file.path);
    if (comesAsLink) return;
    if (occupied && !file.replace) {
      return void notes.push(`${file.path} differs from the saved one, and stays: it may not be the stack's own`);
    }
    await this.locate(file.path);
    this.requireRightDisk({ name: file.path, disk: file.disk }, realPath);
    files.push({ file, path: realPath, occupied });
  }

  private volumeNamed(name: string): Volume {
    const fault = this.inventory.faults.get(name);
    if (fault) throw fault;
    const volume = this.volumes.get(name);
    if (!volume) throw new Failure(`The point does not define its volume ${name}`, "Pick another point with --at.");
    return volume;
  }

  /** Resolves a path's links, and refuses a place that a restore must not write. */
  private async locate(named: string): Promise<{ path: string; shape: string }> {
    const { inventory } = this;
    const { realPath: path, shape, escapingLink } = await examinePath(named, this.writable);
    if (escapingLink) {
      const message = `${escapingLink} is a link that leads out of a container's mount`;
      throw new Failure(message, "Remove that link, then restore again.");
    }
    if (this.ownPaths.some((own) => isWithin(path, own))) {
      throw new Failure(`${named} holds this program's repository or state`, "Restore elsewhere, with --map or --to.");
    }
    if ([named, path].some((each) => isSystemTree(each, inventory.dataRoot)) && !this.allowed.includes(named)) {
      const hint = `To write it all the same, name it in units.${this.recipe.unit}.include_sources.`;
      throw new Failure(`${named} is part of the host's system`, hint);
    }
    if (await isHiddenPath(path, inventory)) {
      const hint = "Restore from the host, outside any container or sandbox.";
      throw new Failure(`${named} cannot be reached from here`, hint);
    }
    return { path, shape };
  }

  private requireRightDisk(saved: Parameters<typeof checkDisk>[1], path: string): void {
    const verdict = this.disks && checkDisk(this.recipe, saved, path, this.disks);
    if (verdict instanceof Failure) throw verdict;
    if (verdict) this.targets.notes.push(verdict);
  }

  /** The places in a pool that have to stay: restored, their files could lie on a branch that a container does not see. */
  private mountedFromBranches(target: string, without: string[]): string[] {
    const { inventory, targets } = this;
    const mounters = new Map(inventory.containers.flatMap((container) =>
      container.Mounts.flatMap((mount) => {
        const facts = inventory.paths.get(hostPathOf(mount, inventory) ?? "");
        const places = facts && facts.shape !== "missing" ? pathsInPools(facts.realPath, inventory.pools) : [];
        const what = `${nameOf(container)} mounts ${facts?.realPath}, on a branch of its pool`;
        return places.filter((place) => isWithin(place, target)).map((place) =>
          [relative(target, place), what] as const
        );
      })
    ));
    if (mounters.has("")) {
      throw new Failure(
        `${target} could come back on another disk, and ${mounters.get("")}`,
        "Restore that container's own source, or get the files with --to.",
      );
    }
    const staying = [...mounters].filter(([inner]) => !without.some((hole) => isWithin(inner, hole)));
    for (const [inner, what] of staying) targets.notes.push(`${join(target, inner)} stays as it is: ${what}`);
    return staying.map(([inner]) => inner);
  }

  /** Our repository and state, and the engine's data, from a target that holds them. */
  private oursInside(target: string): string[] {
    return [...this.ownPaths, this.inventory.dataRoot].filter((own) => own !== target && isWithin(own, target))
      .map((own) => relative(target, own));
  }
}

async function holds(path: string, content: Uint8Array): Promise<boolean> {
  if ((await unlessMissing(disk.stat(path)))?.size !== content.length) return false;
  return (await disk.readFile(path)).every((byte, index) => byte === content[index]);
}

/** Whether restoring the source also restores that path. */
function covers(target: SourceTarget, path: string): boolean {
  const root = target.path;
  return root !== undefined && isWithin(path, root) && !isLeftOut(relative(root, path), scopeOf(target), false);
}
