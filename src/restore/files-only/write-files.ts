import { join, resolve } from "node:path";
import type { RepositoryContext } from "../../context.ts";
import { Failure } from "../../errors.ts";
import { disk } from "../../host/disk.ts";
import { exists } from "../../host/files.ts";
import { type Raw, toRaw, toText } from "../../host/raw-path.ts";
import { randomId } from "../../host/state.ts";
import { giveWay, roomAfterGivingWay } from "../../journal/kept-copies.ts";
import { scratchDirectory } from "../../journal/scratch.ts";
import { findPath, type FoundPath, holdingLabel, holdingsOf, noSuchPath } from "../../points/browse/holdings.ts";
import { findNode, isAtOrBelow, type StoredNode } from "../../points/browse/stored-tree.ts";
import { OTHER_POINT } from "../../points/manifest.ts";
import { loadRecipe } from "../../points/recipe.ts";
import type { Recipe, RestorePoint } from "../../points/restore-point.ts";
import { formatBytes, sum } from "../../quantities.ts";
import { syncFilesystem } from "../../tree/filesystem.ts";
import { moveWithin } from "../../tree/move.ts";
import { entryBelow, makeDirectoryIn } from "../../tree/names.ts";
import { emptyDirectory } from "../../tree/removal.ts";
import { fetchPath } from "../fetch/path.ts";
import { fetchedFileName, fetchSource } from "../fetch/source.ts";
import { writeReadableParts } from "./damaged-point.ts";

export interface FilesRequest {
  directory: string;
  /** None means everything. */
  paths: string[];
  dryRun?: boolean;
}

export interface WrittenPath {
  /** As `ls` shows it. */
  path: string;
  target: string;
  size_bytes: number;
}

interface Wanted extends FoundPath {
  /** Absent for a whole holding. */
  node?: StoredNode;
  /** Below the directory. */
  target: Raw;
  size: number;
}

/**
 * Writes a point's files to `UNIT/volumes`, `UNIT/host` and `UNIT/dumps` in a directory, and overwrites nothing. They
 * get their names only when all are whole. Needs neither the engine nor the lock.
 */
export async function restoreFiles(
  context: RepositoryContext,
  point: RestorePoint,
  { directory, paths, dryRun }: FilesRequest,
  onMissing: (failure: Failure) => void,
): Promise<WrittenPath[]> {
  if (!dryRun) await disk.mkdir(directory, { recursive: true, mode: 0o700 });
  if (point.problems.length > 0 && paths.length === 0 && !dryRun) {
    throw await writeReadableParts(context, point, directory);
  }
  const root = await exists(directory) ? await disk.realPath(directory) : resolve(directory);
  await using cleanup = new AsyncDisposableStack();
  const scratch = cleanup.use(await scratchDirectory()).path;
  const recipe = await loadRecipe(context.repository, point, scratch, context.signal);
  for (const { name, reason } of paths.length === 0 ? recipe.lostLibraries ?? [] : []) {
    onMissing(new Failure(`${name} is not written: ${reason}`, OTHER_POINT));
  }
  const wanted = await findWanted(context, recipe, paths);
  const written = wanted.map((each) => (
    { path: holdingLabel(each), target: join(root, toText(each.target)), size_bytes: each.size }
  ));
  if (!await exists(root)) return written;
  for (const { target } of wanted) {
    if (await entryBelow(root, target)) throw inTheWay(root, target);
  }
  const [needed, room] = [sum(wanted.map(({ size }) => size)), await roomAfterGivingWay(root)];
  if (needed > room) {
    const message = `${root} has room for ${formatBytes(room)}, and the files need ${formatBytes(needed)}`;
    throw new Failure(message, "Name another disk, or take less with --path.");
  }
  if (dryRun) return written;
  await giveWay(root, needed);

  // On the disk of the targets, so that a rename puts each in its place.
  const workName = `.kopi-docka-fetching-${randomId()}`;
  const work = join(root, workName);
  await makeDirectoryIn(root, workName);
  cleanup.defer(() => emptyDirectory(work).then(() => disk.remove(work)));
  const fetched = await Array.fromAsync(wanted, async (each) => ({ ...each, from: await fetch(context, each, work) }));
  context.signal.throwIfAborted();
  for (const { from, target } of fetched) {
    const present = await entryBelow(root, target);
    // An empty directory is the mount point of a source inside another; renaming fails on one that is not empty.
    if (present && present.type !== "directory") throw inTheWay(root, target);
    await moveWithin(root, `${workName}/${from}`, target);
  }
  await syncFilesystem(root);
  return written;
}

async function findWanted(
  context: RepositoryContext,
  recipe: Recipe,
  paths: string[],
): Promise<Wanted[]> {
  const holdings = holdingsOf(context, recipe);
  const found: FoundPath[] = paths.length === 0 ? holdings.map((holding) => ({ holding, path: "" })) : [];
  for (const path of paths) {
    const matches = await findPath(recipe, holdings, path);
    if (matches.length === 0) throw noSuchPath(recipe, path);
    found.push(...matches);
  }
  const outermost = found.filter(({ holding, path }, index) =>
    !found.some((other, at) =>
      other.holding === holding && isAtOrBelow(path, other.path) && (other.path !== path || at < index)
    )
  ).sort((one, other) => holdings.indexOf(one.holding) - holdings.indexOf(other.holding));
  const unit = recipe.point.unit.replace(/^\.|\//g, "_");
  return await Array.fromAsync(outermost, async ({ holding, path }) => {
    const node = path === "" ? undefined : await findNode(await holding.tree(), path);
    const top = toRaw(join(unit, holding.label.startsWith("/") ? "host" : "", holding.label));
    const size = node?.size ??
      ("file" in holding ? holding.file.content.length : holding.source.allocated_bytes ?? holding.source.size_bytes);
    return { holding, path, node, size, target: path === "" ? top : `${top}/${path}` };
  });
}

/** Returns where in `work` it is. */
async function fetch(context: RepositoryContext, { holding, node }: Wanted, work: string): Promise<Raw> {
  const name = randomId();
  if ("file" in holding) {
    const { content, mode, uid, gid } = holding.file;
    await disk.writeFile(join(work, name), content, { mode });
    await disk.chown(join(work, name), uid, gid);
    return name;
  }
  const { source } = holding;
  if (node) {
    await fetchPath(context, source, await holding.tree(), node, join(work, name));
    return `${name}/${node.path}`;
  }
  const fetched = await fetchSource(context, source, work, name);
  if (source.shape === "directory") return name;
  const file = await fetchedFileName(fetched, source.name);
  if (source.capture === "dump") await disk.chmod(join(fetched, toText(file)), 0o600);
  return `${name}/${file}`;
}

function inTheWay(root: string, target: Raw): Failure {
  return new Failure(`${join(root, toText(target))} exists already`, "Nothing is overwritten: name another directory.");
}
