// The plan of a whole backup, from one survey: which units, with which settings, and which of them share a window.
// A unit's own plan waits for its turn, because hooks and the hours that earlier units take can change the host.
import type { Config } from "../../config/schema.ts";
import { DataMap } from "../../units/data-map.ts";
import { settingsOf, type UnitSettings } from "../../units/settings.ts";
import { groupUnits, type Inventory, selectUnits, type Unit, unusedVolumes } from "../../units/unit.ts";
import { groupByWindow, type Windowed } from "../../units/window-groups.ts";
import { planWindow } from "../../units/window-plan.ts";

export interface Outline extends Windowed {
  unit: Unit;
  settings: UnitSettings;
  /** The real paths of its libraries. */
  libraries: string[];
}

export interface RunPlan {
  inventory: Inventory;
  units: Unit[];
  /** The same units. Each group has one window. */
  groups: Outline[][];
  /** The names of all units of the host, of those that are to have backups, and of those that this run skips. */
  present: string[];
  expected: string[];
  skipped: string[];
  /** Those that are to have backups, but at another time. */
  notDue: string[];
  /** Empty if the run is of named units. */
  unusedVolumes: string[];
}

/** For the named units, or for all that are not set to `skip`, `notDue`, or `moved` to another host. */
export function planRun(
  config: Config,
  inventory: Inventory,
  names: string[],
  notDue: string[] = [],
  moved: string[] = [],
): RunPlan {
  const all = groupUnits(inventory);
  const settings = new Map(all.map((unit) => [unit.name, settingsOf(unit, config, inventory)]));
  const settingsFor = (unit: Unit): UnitSettings => settings.get(unit.name) ?? settingsOf(unit, config);
  const expected = all.filter((unit) => !settingsFor(unit).skip && !moved.includes(unit.name));
  const isWholeHost = names.length === 0;
  const units = isWholeHost ? expected.filter(({ name }) => !notDue.includes(name)) : selectUnits(all, names);
  return {
    inventory,
    units,
    groups: outlineGroups(new DataMap(inventory, config), inventory, units, settingsFor),
    present: all.map(({ name }) => name),
    expected: expected.map(({ name }) => name),
    skipped: isWholeHost ? all.filter((unit) => settingsFor(unit).skip).map(({ name }) => name) : [],
    notDue: expected.map(({ name }) => name).filter((name) => notDue.includes(name)),
    unusedVolumes: isWholeHost ? unusedVolumes(inventory) : [],
  };
}

function outlineGroups(
  map: DataMap,
  inventory: Inventory,
  units: Unit[],
  settingsFor: (unit: Unit) => UnitSettings,
): Outline[][] {
  const outlines = units.map((unit): Outline => {
    const all = map.coverageOf(unit).sources;
    const sources = all.filter(({ library }) => !library);
    return {
      unit,
      sources,
      libraries: all.flatMap(({ library, path }) => library && path || []),
      window: planWindow(unit, sources, inventory, settingsFor),
      settings: settingsFor(unit),
    };
  });
  return groupByWindow(outlines, inventory);
}

/** It has no hooks, which expect nothing else to go on meanwhile, and its window holds only its own containers. */
export function isSelfContained(group: Outline[]): boolean {
  const own = group.flatMap(({ unit }) => unit.containers);
  return group.every(({ settings, window }) =>
    Object.values(settings.hooks).flat().length === 0 && window.quiet.every((each) => own.includes(each))
  );
}
