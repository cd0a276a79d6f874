import type { EngineContext } from "../../context.ts";
import { nameOf } from "../../docker/containers.ts";
import type { Network } from "../../docker/resources.ts";
import { unknownSettings } from "../../docker/unkept-settings.ts";
import { Failure } from "../../errors.ts";
import { isWithin } from "../../host/paths.ts";
import type { SavedFile } from "../../points/restore-point.ts";
import { ownPaths } from "../../storage/own-paths.ts";
import { DataMap } from "../../units/data-map.ts";
import { containerFaults, sourceFault } from "../../units/faults.ts";
import type { LibraryUse } from "../../units/libraries.ts";
import { settingsOf, type UnitSettings } from "../../units/settings.ts";
import type { LeftOut } from "../../units/sources.ts";
import { type FailedStart, hostWideHindrance } from "../../units/start-needs/failed-starts.ts";
import { examineStarts, type Readiness } from "../../units/start-needs/readiness.ts";
import type { Inventory, Source, Unit } from "../../units/unit.ts";
import { planWindow, type WindowPlan } from "../../units/window-plan.ts";
import { unprotectedImages } from "../images.ts";
import { chooseCapture, type PlannedSource } from "./capture-choice.ts";
import type { InjectedPath } from "./injected-files.ts";
import { findProjectFiles } from "./project-files.ts";
import { shelfFor } from "./shelves.ts";
import { findStackRest, type StackRest } from "./stack-directory.ts";
import { unrestorableOf } from "./unrestorable.ts";

/** What a backup of one unit does. A dry run prints it, and a real run carries it out. */
export interface UnitPlan {
  unit: Unit;
  settings: UnitSettings;
  /** Those that are frozen in the window. */
  sources: PlannedSource[];
  libraries: LibraryUse[];
  /** The host paths that it leaves to other units. */
  elsewhere: string[];
  files: SavedFile[];
  links: StackRest["links"];
  directories: StackRest["directories"];
  injected: InjectedPath[];
  window: WindowPlan;
  /** The engine's networks from before the stop, for the recipe and in case a member has to be made anew. */
  networks: Network[];
  leftOut: LeftOut[];
  /** Why the unit cannot be backed up as it is. */
  obstacles: Failure[];
}

/** Reads the host, and changes nothing. `stranded` are the containers that earlier windows have left down. */
export async function planUnit(
  context: EngineContext,
  inventory: Inventory,
  unit: Unit,
  stranded: FailedStart[] = [],
): Promise<UnitPlan> {
  const settings = settingsOf(unit, context.config, inventory);
  const ours = await ownPaths(context, inventory);
  const map = new DataMap(inventory, context.config, ours);
  const coverage = map.coverageOf(unit);
  const cold = coverage.sources.filter(({ library }) => !library);
  const libraries = map.librariesOf(unit);
  const project = await findProjectFiles(unit, inventory, settings.secrets === "include");
  const rest = await findStackRest(unit, project, inventory, settings, ours);
  const unrestorable = unrestorableOf(unit, settings);
  const leftOut = [
    ...unrestorable.leftOut,
    ...coverage.leftOut,
    ...project.leftOut,
    ...rest.leftOut,
    ...unprotectedImages(unit, settings, inventory),
    ...await unprotectedSettings(context, unit, inventory),
  ];
  const { sources, obstacles, absent } = await planSources(unit, cold, settings, inventory);
  leftOut.push(...absent);
  for (const source of sources.filter(({ capture }) => capture === "staged")) {
    source.shelf = shelfFor(context, unit.name, settings, source);
  }
  const settingsFor = (each: Unit): UnitSettings => settingsOf(each, context.config);
  const { quiet } = planWindow(unit, sources, inventory, settingsFor);
  const examined = sources.length > 0 ? [...new Set([...unit.containers, ...quiet])] : [];
  const readiness = await examineStarts(context.docker, inventory, examined);
  const hostWide = hostWideHindrance(stranded);
  for (const own of readiness.hindrances.values()) if (hostWide && own.length === 0) own.push(hostWide);
  obstacles.push(...unseenFiles(unit, sources, readiness));
  const window = planWindow(unit, sources, inventory, settingsFor, readiness);
  window.warnings.push(...unrestorable.warnings);
  return {
    unit,
    settings,
    sources,
    libraries,
    elsewhere: coverage.elsewhere,
    files: [...project.files, ...rest.files],
    links: rest.links,
    directories: rest.directories,
    injected: project.injected,
    window,
    networks: readiness.networks,
    leftOut,
    obstacles,
  };
}

/** Gives each source its capture. One whose path is gone is `absent`, or an obstacle if its container runs. */
async function planSources(
  unit: Unit,
  cold: Source[],
  settings: UnitSettings,
  inventory: Inventory,
): Promise<{ sources: PlannedSource[]; obstacles: Failure[]; absent: LeftOut[] }> {
  const absent: LeftOut[] = [];
  const sources: PlannedSource[] = [];
  const obstacles = containerFaults(unit.containers, cold, inventory, "writers");
  for (const source of cold) {
    const fault = sourceFault(source, inventory);
    if (fault) {
      obstacles.push(fault);
      continue;
    }
    const planned = await chooseCapture(source, settings, inventory);
    const { container } = source.mountedAt;
    if (planned) sources.push(planned);
    else if (!container.State.Running) absent.push({ what: source.name, reason: "the path does not exist" });
    else {
      obstacles.push(
        new Failure(
          `${source.name} no longer exists, so ${nameOf(container)} might not start again after a stop`,
          "Put the path back, recreate the container, or add the path to skip_sources.",
        ),
      );
    }
  }
  return { sources, obstacles, absent };
}

/** Where a container keeps its files elsewhere than in the source, a point would hold the wrong ones. */
function unseenFiles({ containers }: Unit, sources: Source[], { hindrances }: Readiness): Failure[] {
  const isSaved = (path: string): boolean =>
    sources.some(({ path: root, without }) =>
      root && isWithin(path, root) && !without.some((inner) => isWithin(path, `${root}/${inner}`))
    );
  return containers.flatMap((container) =>
    (hindrances.get(container.Id) ?? []).filter(({ otherFiles, path = "" }) =>
      otherFiles === "at risk" && isSaved(path)
    )
      .map(({ reason, hint }) =>
        new Failure(
          `The point would lack the files of ${nameOf(container)}, and a restart would hide them: ${reason}`,
          hint,
        )
      )
  );
}

async function unprotectedSettings({ docker }: EngineContext, unit: Unit, { faults }: Inventory): Promise<LeftOut[]> {
  const reason = `it is newer than API ${docker.apiVersion}, the last that this kopi-docka knows`;
  const described = unit.containers.filter(({ Id }) => !faults.has(Id));
  const found = await Array.fromAsync(
    described,
    async (container) =>
      (await unknownSettings(docker, container)).map((path) => ({ what: `${path} of ${nameOf(container)}`, reason })),
  );
  return found.flat();
}
