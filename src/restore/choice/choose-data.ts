// Which of a point's data a restore writes: what was asked for, less what is not the unit's to take back.
import { join, relative } from "node:path";
import type { Config } from "../../config/schema.ts";
import type { FullContext } from "../../context.ts";
import { messageOf } from "../../errors.ts";
import { exists, namesIn } from "../../host/files.ts";
import { guarded } from "../../host/guard/guarded.ts";
import { isWithin } from "../../host/paths.ts";
import { childPath, namesByParent, type Raw, toRaw, toText } from "../../host/raw-path.ts";
import { sourceTree } from "../../points/browse/holdings.ts";
import { findNode, isAtOrBelow, type StoredTree } from "../../points/browse/stored-tree.ts";
import { partOf } from "../../points/library-sources.ts";
import type { LostLibrary, Recipe, SavedSource } from "../../points/restore-point.ts";
import { readSidecar } from "../../points/sidecar.ts";
import { Cursor } from "../../tree/cursor.ts";
import { packDirectory } from "../../tree/directory-reading.ts";
import { unpack } from "../../tree/entry.ts";
import { isLeftOut, omissionRule } from "../../tree/exclusion.ts";
import { DataMap, isOnlyRead, stacksInside, writableParts } from "../../units/data-map.ts";
import { isNamedIn } from "../../units/mounts.ts";
import { settingsOf } from "../../units/settings.ts";
import { surveyHost, withPathsOf } from "../../units/survey.ts";
import { containersOf, type Inventory, type Unit } from "../../units/unit.ts";
import {
  checkWishes,
  isSpared,
  type Named,
  namesOfSource,
  pathsAmong,
  placeOf,
  placesNamedBy,
  type SparedPlace,
  sparedPlaces,
  type Wishes,
} from "./named-data.ts";
import { dataAlone, narrowToPaths, narrowToServices, partsOf } from "./narrowing.ts";
import { assignSuppliers, type Reader } from "./suppliers.ts";

type Request = Wishes & { spared: SparedPlace[] };

/** A recipe's unit as it was saved and as it is now, on a host whose paths include the saved ones. */
interface Scene {
  recipe: Recipe;
  unit: Pick<Unit, "name" | "containers">;
  host: Inventory;
  isPresent: boolean;
  /** Today's libraries, and the other units' data in what it manages today. */
  libraries: string[];
  managed: string[];
  /** Those of `managed` that a backup would leave to others even as a whole source. */
  ceded: string[];
}

/** The recipes with only the data that is to be written, and with it decided which of them supplies each path. */
export async function chooseAllData(context: FullContext, recipes: Recipe[], wishes: Wishes): Promise<Recipe[]> {
  const inventory = await surveyHost(context.docker);
  const host = await withSavedPaths(inventory, recipes, context.config, wishes);
  checkWishes(recipes, wishes, host);
  // A source that is skipped under one unit's name for it must not come back with another unit.
  const skipped = recipes.flatMap((recipe) =>
    recipe.sources.filter((source) => isNamedIn(wishes.skipSource ?? [], namesOfSource(source, recipe, host)))
      .map(({ name }) => name)
  );
  const request = {
    ...wishes,
    skipSource: [...wishes.skipSource ?? [], ...skipped],
    spared: sparedPlaces(recipes, wishes.skipSource ?? [], host),
  };
  const chosen = await Array.fromAsync(
    recipes,
    async (recipe) =>
      await chooseData(context, await narrowed(context, recipe, wishes, host), inventory, host, request),
  );
  const written = new Set(chosen.flatMap(({ sources }) => sources.map(({ name }) => name)));
  for (const recipe of chosen) recipe.stays = recipe.stays?.filter(({ what }) => !written.has(what));
  for (const recipe of chosen) recipe.lostLibraries = recipe.lostLibraries?.filter(({ name }) => !written.has(name));
  const trees = new Map<SavedSource, Promise<StoredTree>>();
  const holds: Reader["holds"] = async (source, path) => {
    const tree = trees.get(source) ?? sourceTree(context, source);
    trees.set(source, tree);
    try {
      return Boolean((await findNode(await tree, toRaw(path)))?.size);
    } catch (error) {
      context.signal.throwIfAborted();
      context.reporter.warning(`${source.name} cannot be read, and supplies no other unit: ${messageOf(error)}`);
      return false;
    }
  };
  const cut: Reader["cut"] = (source, path) =>
    partOf(context.repository, source, path, context.signal).catch((error: unknown) => {
      context.signal.throwIfAborted();
      context.reporter.warning(`${join(source.name, path)} cannot be read, and stays as it is: ${messageOf(error)}`);
      return undefined;
    });
  return await assignSuppliers(chosen, { holds, cut, isLinkedAcross });
}

async function isLinkedAcross({ sidecar }: SavedSource, path: string): Promise<boolean> {
  const isInside = (name: string): boolean => isAtOrBelow(name, toRaw(path));
  for await (const { path: name, same_as } of sidecar ? readSidecar(sidecar) : []) {
    if (same_as !== undefined && isInside(name) !== isInside(same_as)) return true;
  }
  return false;
}

/** The host, with the volumes and paths that the recipes, the wishes and today's `skip_sources` name. */
function withSavedPaths(inventory: Inventory, recipes: Recipe[], config: Config, wishes: Wishes): Promise<Inventory> {
  const saved = recipes.flatMap(({ volumes }) => volumes.map((volume) => [volume.Name, volume] as const));
  const paths = recipes.flatMap(({ unit, sources, lostLibraries = [], files, containers }) => [
    ...[...sources, ...lostLibraries].filter(({ kind }) => kind === "bind").map(({ name }) => name),
    ...files.map(({ path }) => path),
    ...[containers, containersOf(unit, inventory)]
      .flatMap((containers) => pathsAmong(settingsOf({ name: unit, containers }, config).skip_sources)),
  ]);
  return withPathsOf(
    { ...inventory, volumes: new Map([...saved, ...inventory.volumes]) },
    recipes.flatMap(({ containers }) => containers),
    [...paths, ...pathsAmong(wishes.skipSource ?? [])],
  );
}

async function narrowed(
  context: FullContext,
  recipe: Recipe,
  { path = [], service = [] }: Wishes,
  host: Inventory,
): Promise<Recipe> {
  if (path.length > 0) return await narrowToPaths(context, recipe, path);
  return service.length > 0 ? await narrowToServices(context, recipe, service, host) : recipe;
}

/** The recipe with only the sources that are to be written, each with its place here and what it must spare. */
async function chooseData(
  context: FullContext,
  recipe: Recipe,
  inventory: Inventory,
  host: Inventory,
  wishes: Request,
): Promise<Recipe> {
  const { config } = context;
  const present = containersOf(recipe.unit, inventory);
  const unit = { name: recipe.unit, containers: [...present, ...recipe.containers] };
  const isPresent = present.length > 0;
  const now = { name: recipe.unit, containers: isPresent ? present : recipe.containers };
  const map = new DataMap(host, config);
  const { saved: theirs, skipped, ceded } = map.managedBy(now);
  const managed = [...theirs, ...skipped];
  const scene: Scene = { recipe, unit, host, isPresent, libraries: map.libraryPlaces(now), managed, ceded };
  const today = settingsOf(now, config);

  // A place that does not answer is not known to be empty. If it is to be written, the plan names the fault.
  const isFilled: IsFilled = async (source) =>
    host.paths.values().some(({ realPath, fault }) => fault && realPath === source.place) ||
    await holdsData(source, inventory);

  const sources: SavedSource[] = [];
  const stays: NonNullable<Recipe["stays"]> = [];
  const lostLibraries = await emptyLostLibraries(scene, wishes, isFilled);
  for (const saved of recipe.sources) {
    let source = { ...saved, place: placeOf(saved, host) };
    const isAskedFor = wishes.path?.length || wishes.alsoSource?.includes(source.name) ||
      isNamedIn(wishes.source ?? [], namesOfSource(source, recipe, host));
    const reason = !isAskedFor && await reasonToStay(source, scene, today.skip_sources, wishes, () => isFilled(source));
    if (reason) {
      stays.push({ what: source.name, reason });
      continue;
    }
    const isWhole = isAskedFor || wishes.wholeHost || source.parts;
    const written = isWhole ? [] : writableParts({ ...source, path: source.place }, unit, host);
    if (written.length > 0 && await isFilled({ ...source, without: [...source.without, ...written] })) {
      stays.push({ what: `the rest of ${source.name}`, reason: "the unit only reads it; --source restores it" });
      const narrow = await partsOf(context, saved, written);
      if (!narrow) continue;
      source = { ...narrow, place: source.place };
    }
    const spared = sparedIn(source, scene, today.skip_sources, wishes).filter(([path]) => maySpare(source, path));
    stays.push(...spared.map(([what, reason]) => ({ what, reason })));
    sources.push({
      ...source,
      spared: [...source.spared ?? [], ...spared.map(([path]) => relative(source.place ?? "/", path))],
      skipped: [...placesNamedBy(today.skip_sources, unit, host), ...wishes.spared.map(({ place }) => place)],
      excludedToday: newExcludes(source, today.exclude_patterns),
    });
  }
  const files = recipe.files.map((file) => ({ ...file, place: host.paths.get(file.path)?.realPath }));
  const chosen = { ...recipe, sources, stays, lostLibraries, files };
  if (wishes.path?.length) return dataAlone(chosen);
  return wishes.source?.length && scene.isPresent ? dataAlone({ ...chosen, files: [] }) : chosen;
}

type IsFilled = (source: Parameters<typeof holdsData>[0]) => Promise<boolean>;

/** The libraries that the repository has lost, that the restored containers mount, and that are not here either. */
async function emptyLostLibraries(
  { recipe, host }: Scene,
  wishes: Request,
  isFilled: IsFilled,
): Promise<LostLibrary[]> {
  const empty: LostLibrary[] = [];
  for (const lost of wishes.source?.length || wishes.path?.length ? [] : recipe.lostLibraries ?? []) {
    const isMounted = recipe.containers.some(({ Mounts }) =>
      Mounts.some(({ Name, Source }) => isWithin(lost.name, Name ?? Source))
    );
    if (!isMounted && recipe.partial || isNamedIn(wishes.skipSource ?? [], namesOfSource(lost, recipe, host))) continue;
    const target = { ...lost, place: placeOf(lost, host), shape: "directory" as const, without: [] };
    const isFile = host.paths.get(lost.name)?.shape === "file";
    if (!isFile && !await isFilled(target)) empty.push(lost);
  }
  return empty;
}

/** What is asked for by its path comes back, whoever else would have it spared. */
function maySpare({ parts, place = "/" }: SavedSource, path: string): boolean {
  const asked = parts?.nodes.map((node) => join(place, toText(node.path)));
  return !asked || asked.some((part) => part !== path && isWithin(path, part));
}

/** Today's patterns that the point did not have, unless they match what is asked for by its path. */
function newExcludes({ exclude_patterns, parts }: SavedSource, today: string[]): string[] {
  const hidesPart = (pattern: string): boolean | undefined =>
    parts?.nodes.some(({ path, type }) =>
      isLeftOut(toText(path), { without: [], exclude_patterns: [pattern] }, type === "directory")
    );
  return today.filter((pattern) => !exclude_patterns.includes(pattern) && !hidesPart(pattern));
}

async function reasonToStay(
  source: SavedSource,
  { recipe, unit, host, libraries, ceded }: Scene,
  skippedToday: string[],
  { source: only = [], skipSource = [], spared, wholeHost }: Request,
  isOccupied: () => Promise<boolean>,
): Promise<string | undefined> {
  const isMeantBy = (list: string[]): boolean =>
    isNamedIn(list, namesOfSource(source, recipe, host)) ||
    source.kind === "bind" && liesInOneOf(source, list, recipe, host);
  if (isMeantBy(skipSource) || source.place && isSpared(source.place, spared)) return "named by --skip-source";
  if (only.length > 0) return "not named by --source";
  if (isMeantBy(skippedToday) && await isOccupied()) return "skip_sources names it now; --source restores it";
  const place = source.place ?? source.name;
  if ((source.library || libraries.includes(place)) && await isOccupied()) {
    return "it is a library; --source restores it";
  }
  if (!wholeHost && ceded.includes(place) && await isOccupied()) {
    return "the unit only manages it; --source restores it";
  }
  if (!wholeHost && isOnlyRead({ ...source, path: source.place }, unit, host) && await isOccupied()) {
    return "the unit only reads it; --source restores it";
  }
}

/** A filesystem that was mounted inside a source goes with that source. */
function liesInOneOf(source: SavedSource, list: string[], recipe: Recipe, host: Inventory): boolean {
  const isMounted = recipe.containers.some(({ Mounts }) => Mounts.some(({ Source }) => Source === source.name));
  return !isMounted &&
    recipe.sources.some((outer) =>
      isWithin(source.name, outer.name) && isNamedIn(list, namesOfSource(outer, recipe, host))
    );
}

/** The places inside a source that keep what they hold now, each with the reason. */
function sparedIn(
  { place, shape, without, library }: SavedSource,
  { unit, host, libraries, managed }: Scene,
  skippedToday: string[],
  { spared, source: only = [] }: Request,
): [path: string, reason: string][] {
  if (!place || shape !== "directory") return [];
  const reasons = new Map([
    ...managed.map((path) => [path, "the unit only manages it"] as const),
    ...library || libraries.includes(place) ? [] : libraries.map((path) => [path, "it is a library now"] as const),
    ...stacksInside(place, unit.name, host).map(({ unit, directory }) =>
      [directory, `it belongs to ${unit.name}`] as const
    ),
    ...placesNamedBy(skippedToday.filter((name) => !only.includes(name)), unit, host)
      .map((path) => [path, "skip_sources names it now"] as const),
    ...spared.map(({ place }) => [place, "named by --skip-source"] as const),
  ]);
  return [...reasons].filter(([path]) =>
    path !== place && isWithin(path, place) && !isLeftOut(relative(place, path), { without, exclude_patterns: [] })
  );
}

/** Directories alone are no data: the engine makes them for its mounts, and other sources for what lies in the holes. */
async function holdsData(
  { kind, name, place, shape, without }: Named & Pick<SavedSource, "place" | "shape" | "without">,
  { volumes }: Inventory,
): Promise<boolean> {
  // A volume that has to be mounted first may hold data even where the engine has not heard of it.
  if (!place) return true;
  const isPlainAndAbsent = kind === "volume" && !volumes.has(name) && place.endsWith(`/volumes/${name}/_data`);
  if (isPlainAndAbsent) return false;
  if (shape === "file") return await exists(place);
  return (await namesIn(place)).length > 0 && !await holdsOnlyDirectories(place, without);
}

/** Whether there is nothing but directories outside the holes. Ends at the first entry that is anything else. */
export const holdsOnlyDirectories = guarded("holdsOnlyDirectories", (root, without: string[]): boolean => {
  const omit = omissionRule({ without, exclude_patterns: [] });
  const holes = namesByParent(without.map(toRaw));
  const pending: Raw[] = [""];
  using cursor = new Cursor(root);
  for (const path of pending) { // Grows while it is walked.
    for (const entry of unpack(packDirectory(cursor.directory(path), { unexamined: holes.get(path) }))) {
      if (omit(childPath(path, entry.name), entry)) continue;
      if (entry.type !== "directory") return false;
      pending.push(childPath(path, entry.name));
    }
  }
  return true;
});
