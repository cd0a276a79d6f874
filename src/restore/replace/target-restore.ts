import { lchown } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { FullContext } from "../../context.ts";
import { fixedPathOf, inspectVolume } from "../../docker/resources.ts";
import { Failure } from "../../errors.ts";
import { disk } from "../../host/disk.ts";
import { exists } from "../../host/files.ts";
import { guarded } from "../../host/guard/guarded.ts";
import { OPEN } from "../../host/libc.ts";
import { isWithin } from "../../host/paths.ts";
import { childPath, type Raw, toRaw } from "../../host/raw-path.ts";
import { randomId } from "../../host/state.ts";
import { giveWay } from "../../journal/kept-copies.ts";
import { SIDE, type Sides } from "../../journal/restore/swap.ts";
import type { Replaced, Swap } from "../../journal/state.ts";
import { holdVolume } from "../../journal/volume-holder.ts";
import { verifySnapshots } from "../../kopia/integrity.ts";
import { checkLegacyTar } from "../../points/legacy/tar-check.ts";
import { storeListing } from "../../points/listing-store.ts";
import { OTHER_POINT } from "../../points/manifest.ts";
import type { SavedFile, SavedSource, Underlay } from "../../points/restore-point.ts";
import { setOwnerAndMode } from "../../tree/attributes.ts";
import { writeAt } from "../../tree/content.ts";
import { Cursor } from "../../tree/cursor.ts";
import { type Scope, scoped, WHOLE } from "../../tree/exclusion.ts";
import { reliableFilesystem, syncFilesystem } from "../../tree/filesystem.ts";
import { isSmall, listTree, omittedPaths } from "../../tree/listing.ts";
import { isOnMergerfs } from "../../tree/mergerfs.ts";
import { moveWithin } from "../../tree/move.ts";
import { entryBelow, makeAncestorsIn, makeDirectory } from "../../tree/names.ts";
import { emptyDirectory } from "../../tree/removal.ts";
import { setAllowedOwnerAndMode, squashedOwnerAt, squashedOwnerOf } from "../../tree/squash.ts";
import { examinePath } from "../../units/survey.ts";
import { DifferenceRestore } from "../difference/difference-restore.ts";
import { restoredListingOf } from "../difference/known-state.ts";
import { restoredListing } from "../difference/restored-listing.ts";
import { noteSquash } from "../fetch/landing.ts";
import { fetchParts } from "../fetch/path.ts";
import type { Lend } from "../fetch/shared-inodes.ts";
import { fetchedFileName, fetchSource } from "../fetch/source.ts";
import { planRoom } from "../plan/disk-space.ts";
import { type FileTarget, scopeOf, type SourceTarget } from "../plan/targets.ts";
import { planSwap, withMounts } from "./plan-swap.ts";
import type { WorkPlaces } from "./work-places.ts";

type Place = Replaced["places"][number];

/** A target with a work directory on its filesystem. */
export interface TargetRestore {
  /** As it is after the last `planSwap`. */
  place(): Place;
  occupied: boolean;
  /** Its present data has to go before the fetch, for lack of room. */
  overwrites: boolean;
  /** Fills the work directory's `new`. `lend` first links files into that, and returns their paths. */
  fetch(lend?: Lend): Promise<void>;
  planSwap(): Promise<Swap>;
}

/** The source's volume must exist. */
export async function beginSourceRestore(
  context: FullContext,
  places: WorkPlaces,
  target: SourceTarget,
  inPlace: boolean,
): Promise<TargetRestore> {
  const { source, role, difference } = target;
  const volume = target.path ? undefined : await inspectVolume(context.docker, source.name);
  const fixed = target.path ?? (volume && fixedPathOf(volume));
  const held = fixed === undefined;
  const path = target.path ??
    (held
      ? places.resources.use(await holdVolume(context.docker, places.journal, source.name)).path
      : await disk.realPath(fixed));
  const room = held ? await planRoom(context, [{ ...target, path }], inPlace) : undefined;
  if (room?.obstacles[0]) throw room.obstacles[0];
  for (const { place, bytes } of room?.needs ?? []) await giveWay(place, bytes);
  const overwrites = room ? room.overwritten.length > 0 : Boolean(target.overwrites);
  if (overwrites) await requireReadable(context, source);
  const { root, scope } = scoped(path, source.shape, scopeOf(target));
  await disk.mkdir(root, { recursive: true, mode: 0o755 });
  const isPlainVolume = source.kind === "volume" && target.volume?.Options.device === undefined;
  const work = await places.beside(root, scope, isPlainVolume || held);
  const sides = { target: root, work, from: SIDE.fetched, to: SIDE.replaced };
  const place = { name: source.name, target: root, work, scope, held, foreign: role && role !== "own" };
  // A mounted volume may hold data even where the engine had not heard of it.
  const restore = { occupied: target.occupied || held, overwrites };
  if (!difference || overwrites) {
    return {
      ...restore,
      place: () => place,
      ...wholeSteps(context, target, sides, scope),
    };
  }
  const steps = places.resources.use(new DifferenceRestore(context, source, sides, scope, difference));
  return {
    ...restore,
    place: () => ({ ...place, kept: steps.kept }),
    fetch: (lend) => steps.fetch(lend),
    planSwap: () => steps.planSwap(),
  };
}

function wholeSteps(
  context: FullContext,
  { source, role }: SourceTarget,
  sides: Sides,
  scope: Scope,
): Pick<TargetRestore, "fetch" | "planSwap"> {
  const { target, work, from } = sides;
  const spared = [...source.spared ?? []];
  const plan = (): Promise<Swap> => planSwap(sides, scope, spared);
  const fetch = async (lend?: Lend): Promise<void> => {
    const fetched = source.parts
      ? await fetchParts(context, source, source.parts, work, from)
      : await fetchSource(context, source, work, from, lend);
    if (scope.only !== undefined) {
      // The file has its name at the backup, which a link or --map may have changed.
      await moveWithin(fetched, await fetchedFileName(fetched, source.name), scope.only);
      return await syncFilesystem(fetched);
    }
    await refuseEscapes(fetched, source);
    if (
      !source.parts && source.totals && !isSmall(source.totals) && role && reliableFilesystem(target)
    ) {
      await storeListing(
        context.repository,
        restoredListingOf(target),
        restoredListing(source.part, await listTree(fetched, WHOLE)),
      );
    }
    for (const underlay of source.underlays ?? []) spared.push(...await fillGaps(context, underlay, work));
    // What stands in the swap's way is found while the unit still runs.
    const mayRefuse = isOnMergerfs(target) || await squashedOwnerAt(work) !== undefined;
    if (mayRefuse || scope.paths || (await withMounts(target, scope)).without.length > 0) await plan();
  };
  return { fetch, planSwap: plan };
}

/** In place, the present data goes before the fetch could find the point damaged. So all of it is read first. */
async function requireReadable(
  { repository, reporter, signal }: FullContext,
  { name, snapshot }: SavedSource,
): Promise<void> {
  reporter.info(`Reading all of ${name} in the repository, before its present data is deleted`);
  const { errors: [damage] } = await verifySnapshots(repository.kopia, [snapshot], 100, signal);
  if (damage) throw new Failure(`The point's ${name} is damaged: ${damage}`, OTHER_POINT);
  await checkLegacyTar(repository, snapshot, signal);
}

/** Adds to what was fetched those entries of another point that the first left out. Returns the holes that it filled. */
async function fillGaps(context: FullContext, { source, at, gaps }: Underlay, work: string): Promise<string[]> {
  const side = `underlay-${randomId()}`;
  const top = childPath(side, at).replace(/\/$/, "");
  await makeAncestorsIn(work, toRaw(top));
  await fetchSource(context, source, join(work, dirname(top)), basename(top));
  for (const [path] of omittedPaths(await listTree(join(work, side), gaps))) {
    const to = childPath(SIDE.fetched, path);
    if (!await entryBelow(work, to)) await moveWithin(work, childPath(side, path), to);
  }
  await emptyDirectory(join(work, side));
  await syncFilesystem(work);
  return gaps.without;
}

/** The engine follows links in a bind's path, so such a link would give a copy the original's data. */
async function refuseEscapes(fetched: string, { mountedInside = [] }: SourceTarget["source"]): Promise<void> {
  for (const path of mountedInside) {
    if (isWithin((await examinePath(join(fetched, path), [])).realPath, fetched)) continue;
    throw new Failure(
      `The mounted path ${path} is a link that leads out of the copy's data`,
      "Make that link relative, or mount its target, and back up again.",
    );
  }
}

export async function beginFileRestore(
  { reporter }: FullContext,
  places: WorkPlaces,
  { file, path, occupied }: FileTarget,
): Promise<TargetRestore> {
  const { root, scope } = scoped(path, "file", WHOLE);
  await makeDirectoriesFor(file, root);
  const work = await places.beside(root, scope, false);
  await noteSquash(reporter, work, path);
  return {
    place: () => ({ name: file.path, target: root, work, scope, held: false }),
    occupied,
    overwrites: false,
    fetch: () => writeFetchedFile(work, toRaw(basename(path)), file),
    planSwap: () => planSwap({ target: root, work, from: SIDE.fetched, to: SIDE.replaced }, scope),
  };
}

/** Those that are missing in a directory of the file's owner, as in a user's home, become that user's too. */
async function makeDirectoriesFor(file: SavedFile, path: string): Promise<void> {
  if (await exists(path)) return;
  await makeDirectoriesFor(file, dirname(path));
  await disk.mkdir(path, { recursive: true, mode: 0o755 });
  const { uid, gid } = await disk.stat(dirname(path));
  if (uid === file.uid && uid !== 0 && reliableFilesystem(path)) await lchown(path, uid, gid ?? file.gid);
}

const writeFetchedFile = guarded("writeFetchedFile", async (work, name: Raw, file: SavedFile): Promise<void> => {
  using cursor = new Cursor(work);
  makeDirectory(cursor.place(SIDE.fetched));
  const place = cursor.place(`${SIDE.fetched}/${name}`);
  using written = place.directory.open(place.name, OPEN.readWrite | OPEN.createNew, 0o600);
  writeAt(written, new Uint8Array(file.content), 0);
  if (squashedOwnerOf(work) === undefined) setOwnerAndMode(place, file);
  else setAllowedOwnerAndMode(place, file);
  await syncFilesystem(work);
});
