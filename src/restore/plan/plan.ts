import { join } from "node:path";
import type { FullContext } from "../../context.ts";
import { type Container, nameOf } from "../../docker/containers.ts";
import { fixedPathOf, listNetworks, type Network, type Volume } from "../../docker/resources.ts";
import { Failure, messageOf } from "../../errors.ts";
import { mapLimited } from "../../host/concurrency.ts";
import { exists } from "../../host/files.ts";
import { isWithin } from "../../host/paths.ts";
import { olderLibraryNote } from "../../points/libraries.ts";
import { redactedNames } from "../../points/redaction.ts";
import type { Recipe, RestorePoint, SavedSource } from "../../points/restore-point.ts";
import { ownPaths } from "../../storage/own-paths.ts";
import { DataMap } from "../../units/data-map.ts";
import { whyNotShown } from "../../units/host-view.ts";
import { mountsReaching } from "../../units/mounts.ts";
import { settingsOf, type UnitSettings } from "../../units/settings.ts";
import { stackDirectoryOf } from "../../units/stack-directory.ts";
import { withPathsOf } from "../../units/survey.ts";
import { containersOf, type Inventory, isSwarmTask } from "../../units/unit.ts";
import { touchedOf } from "../choice/narrowing.ts";
import { planDifference } from "../difference/plan.ts";
import { type ImagePlan, planImages } from "../images.ts";
import { withoutAbsentShares } from "./absent-shares.ts";
import type { ContainerRequest } from "./containers.ts";
import { planRoom, type Room } from "./disk-space.ts";
import { engineNotes, engineObstacles } from "./engine-fit.ts";
import { surveyWithInjectedFiles } from "./injected-files.ts";
import { portClashes } from "./ports.ts";
import { examineRuntime, overwriteObstacles } from "./runtimes/runtime-fit.ts";
import { examineContainers, type ExaminedPlan } from "./startability.ts";
import { findTargets, scopeOf, type SourceTarget, type Targets } from "./targets.ts";

const COMPARISONS_AT_ONCE = 4;

export interface RestoreOptions {
  start: boolean;
  /** Delete the present data before fetching, where there is no room for both. */
  inPlace?: boolean;
  /** Stop and start other units' containers that write the same data, instead of refusing. */
  stopOthers?: boolean;
  /** The same, for these units only. */
  mayStop?: string[];
  /** All in the primary repository. Without them, each source is fetched whole. */
  knownPoints?: RestorePoint[];
  /** For a move, which has no undo: whether the data that it replaces is kept for `restore.keep_days` all the same. */
  replaced?: "kept" | "dropped";
}

/** What restoring one unit does. A dry run prints it, and a real run carries it out. */
export interface RestorePlan extends Pick<Targets, "sources" | "files" | "rest">, Pick<Room, "needs"> {
  recipe: Recipe;
  options: RestoreOptions;
  settings: UnitSettings;
  /** Those that have to be created. */
  volumes: Volume[];
  networks: Network[];
  images: ImagePlan;
  containers: ExaminedPlan;
  request: ContainerRequest;
  /** With any of these, nothing is changed. */
  obstacles: Failure[];
  notes: string[];
  /** Those of the notes that only say what was asked for, and so are no warnings. */
  routine: string[];
}

/** Reads the host, and changes nothing. `together` are the recipes of the whole run, this one among them. */
export async function planRestore(
  context: FullContext,
  whole: Recipe,
  options: RestoreOptions,
  together: Recipe[] = [whole],
): Promise<RestorePlan> {
  const { docker, config } = context;
  const [inventory, networks, images] = await Promise.all([
    surveyWithInjectedFiles(docker, whole.containers),
    listNetworks(docker),
    planImages(context, whole),
  ]);
  const { recipe, ...shares } = await withoutAbsentShares(whole, together, inventory);
  const allowed = settingsOf({ name: recipe.unit, containers: [] }, config).include_sources;
  const targets = await findTargets(recipe, inventory, await ownPaths(context, inventory), allowed);
  const home = homeOf(recipe, inventory);
  const map = new DataMap(await withPathsOf(inventory, recipe.containers, []), config);
  const managers = map.managersBeside({ name: recipe.unit });
  const request: ContainerRequest = {
    unit: recipe.unit,
    containers: recipe.containers,
    partial: recipe.partial,
    savedAt: recipe.point.time,
    arriving: together.flatMap(({ unit, containers }) => unit === recipe.unit ? [] : containers),
    sources: recipe.copy ? [] : [
      ...targets.sources.flatMap((target) =>
        touchedOf(
          { ...target.source, path: target.path, without: target.without, home, managers },
          scopeOf(target).paths,
        )
      ),
      ...targets.files.map(({ path }) => ({ kind: "bind" as const, name: path, path: undefined, without: [] })),
    ],
    images: images.present,
    mayStop: (unit) =>
      Boolean(options.stopOthers || options.mayStop?.includes(unit)) || together.some((other) => other.unit === unit),
    outside: recipe.outside_containers,
    expectedShares: shares.expected,
  };
  const containers = await examineContainers(docker, request, inventory, options.start);
  const runtime = await examineRuntime(docker, containers, recipe, options.start);
  const starting = [...containers.steps.map(({ saved }) => saved), ...containers.controlled]
    .filter(({ State }) => options.start && State.Running);
  const leaving = [
    ...containers.steps.flatMap(({ existing }) => existing ?? []),
    ...containers.controlled.length > 0 ? containers.present : [],
    ...containers.surplus.filter((each) => containers.bystanders.includes(each)),
  ];
  // An undo may need the point, and only this host's own retention can be told to keep it.
  const points = recipe.point.host === context.repository.host || options.replaced ? options.knownPoints : undefined;
  const unit = { name: recipe.unit, containers: [...containers.present, ...recipe.containers] };
  const sources = await mapLimited(targets.sources, COMPARISONS_AT_ONCE, async (target) => ({
    ...target,
    // What this run spares, or takes from another point, does not make a source any more the unit's own.
    role: recipe.copy ? undefined : map.roleOfSaved(wholeOf(target), unit),
    difference: points && await planDifference(context, target, points).catch((error: unknown) => {
      context.signal.throwIfAborted();
      targets.notes.push(`${target.source.name} is fetched whole, because it cannot be compared: ${messageOf(error)}`);
      return undefined;
    }),
  }));
  const located = sources.flatMap((target) => {
    const path = target.path ??
      (target.volume && fixedPathOf(target.volume) === "" ? join(inventory.dataRoot, "volumes") : undefined);
    return path ? { ...target, path } : [];
  });
  const room = await planRoom(context, located, Boolean(options.inPlace));
  const absentNetworks = recipe.networks.filter(({ Name }) =>
    !networks.some((network) => network.Name === Name) && !isOfSwarm(Name, recipe)
  );
  const made = containers.steps.filter(({ action }) => action !== "keep").map(({ saved }) => saved);
  return {
    recipe,
    options,
    sources: sources.map((target) => ({ ...target, overwrites: room.overwritten.includes(target.source) })),
    needs: room.needs,
    files: targets.files,
    rest: targets.rest,
    images,
    containers,
    request,
    settings: settingsOf({ name: recipe.unit, containers: containers.present }, config),
    volumes: recipe.volumes.filter(({ Name }) => !inventory.volumes.has(Name)),
    networks: absentNetworks,
    obstacles: [
      ...[targets, images, containers, runtime].flatMap(({ obstacles }) => obstacles),
      ...room.obstacles,
      ...room.overwritten.length > 0 ? overwriteObstacles(containers) : [],
      ...engineObstacles(docker, inventory, made, absentNetworks),
      ...await portClashes(starting, leaving, inventory),
      ...missingPieces(recipe, inventory, together),
    ],
    notes: [
      ...recipe.consistency === "cold" ? [] : [`The point is ${recipe.consistency}: not every writer was stopped`],
      ...recipe.sources.flatMap(({ name, savedLibrary }) =>
        savedLibrary && savedLibrary.backupId !== recipe.backup_id ? olderLibraryNote(name, savedLibrary) : []
      ),
      ...[shares, targets, images, containers, runtime].flatMap(({ notes }) => notes),
      ...recipe.copy?.notes ?? await missingPaths(recipe, together),
      ...unmountedParts(recipe, targets, containers.present, inventory),
      ...inferredSecrets(recipe),
      ...engineNotes(docker, absentNetworks),
    ],
    routine: runtime.routine,
  };
}

/** A network that only tasks are in comes with their services, or with the Swarm itself. */
function isOfSwarm(network: string, { containers }: Recipe): boolean {
  const users = containers.filter(({ NetworkSettings }) => network in NetworkSettings.Networks);
  return users.length > 0 && users.every(isSwarmTask);
}

function wholeOf({ source, path }: SourceTarget): SavedSource & Pick<SourceTarget, "path"> {
  return source.cutFrom ? { ...source.cutFrom, path: source.cutFrom.place } : { ...source, path };
}

function homeOf({ unit, containers }: Recipe, inventory: Inventory): string | undefined {
  return stackDirectoryOf([...containers, ...containersOf(unit, inventory)], inventory);
}

/** Data alone comes back to where it was, which a container that was made anew since may not mount any more. */
function unmountedParts(
  { unit, containers }: Recipe,
  { sources }: Targets,
  present: Container[],
  inventory: Inventory,
): string[] {
  const isUnused = ({ source, path }: SourceTarget): boolean =>
    present.every((container) => mountsReaching(container, [{ ...source, path }], inventory).length === 0);
  return sources.filter((target) => containers.length === 0 && present.length > 0 && isUnused(target)).map((
    { source },
  ) => `No container of ${unit} mounts ${source.name} now, so none will see what is restored there`);
}

function inferredSecrets({ inferred = new Map<string, string[]>() }: Recipe): string[] {
  return [...inferred].filter(([, names]) => names.length > 0).map(([container, names]) =>
    `${container} gets the redacted ${names.join(", ")} from the saved files or its image; --env-file overrides that`
  );
}

function missingPieces(recipe: Recipe, inventory: Inventory, together: Recipe[]): Failure[] {
  const names = new Set([inventory, ...together].flatMap(({ containers }) => containers.map(nameOf)));
  const secrets = recipe.containers.filter((container) => redactedNames(container).length > 0).map((container) =>
    new Failure(
      `The point has no value for ${redactedNames(container).join(", ")} of ${nameOf(container)}`,
      "Restore on a terminal to be asked, or pass --env-file with NAME=value lines.",
    )
  );
  const needed = recipe.outside_containers.filter(({ name }) => !names.has(name)).map(({ name }) =>
    new Failure(
      `It needs the container ${name} of another unit, which is not here`,
      "Restore that unit first, or both together.",
    )
  );
  return [...secrets, ...needed];
}

/** Host paths and devices that the containers use, that no point of the run holds, and that are not here. */
async function missingPaths({ containers }: Recipe, together: Recipe[]): Promise<string[]> {
  const restored = together.flatMap(({ sources, files, standby = [] }) => [
    ...sources,
    ...files,
    ...standby.map(({ item }) => item),
  ]).map((item) => "snapshot" in item ? item : { name: item.path, without: [] });
  const isSupplied = (path: string): boolean =>
    restored.some(({ name, without }) =>
      isWithin(path, name) && !without.some((hole) => isWithin(path, join(name, hole)))
    );
  const notes = new Set<string>();
  for (const container of containers) {
    const binds = container.Mounts.filter(({ Type }) => Type === "bind").map(({ Source }) => Source);
    for (const path of [...binds, ...(container.HostConfig.Devices ?? []).map(({ PathOnHost }) => PathOnHost)]) {
      // From the image, a path that is not mounted may well be on the host.
      if (isSupplied(path) || whyNotShown(path) || await exists(path)) continue;
      notes.add(`${nameOf(container)} uses ${path}, which is neither in the point nor on this host`);
    }
  }
  return [...notes];
}
