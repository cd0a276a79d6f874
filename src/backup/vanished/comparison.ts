// Keeps the last copy of each source that has vanished from a unit or lost its data, and says so at every backup.
import { resolve } from "node:path";
import type { RepositoryContext } from "../../context.ts";
import { fixedPathOf } from "../../docker/resources.ts";
import { messageOf } from "../../errors.ts";
import { isWithin } from "../../host/paths.ts";
import { changePins } from "../../kopia/snapshots.ts";
import { Disks, disksTag } from "../../points/disks.ts";
import { acceptLossHint, describeLastCopy, isPinned, isSamePart, type SavedPart } from "../../points/last-copies.ts";
import type { Manifest, SourceRecord } from "../../points/manifest.ts";
import type { SavedFile } from "../../points/restore-point.ts";
import { thisMachine } from "../../storage/this-machine.ts";
import { examinePath } from "../../units/survey.ts";
import type { Inventory } from "../../units/unit.ts";
import type { UnitPlan } from "../plan/unit-plan.ts";
import { recordedName } from "../source-records.ts";
import type { UnitRun } from "../unit-run.ts";
import { findLosses, findUndecided, type Loss, type Present } from "./losses.ts";

const ON_PURPOSE = /^(skipped by |part of the host's system)/;

export interface PointComparison extends Pick<Manifest, "sources" | "vanished"> {
  files: SavedFile[];
  losses: Loss[];
  /** Of libraries, which are measured later. */
  undecided: SavedPart[];
  /** The recipe's `disks` tag. */
  disks: string;
}

type Keeper = Pick<UnitRun, "context" | "outcome">;

/** Adds its disk to each source and project file, and finds what the unit has lost. Asks Kopia nothing. */
export async function compareWithEarlier(
  { earlier }: UnitRun,
  plan: UnitPlan,
  inventory: Inventory,
  records: SourceRecord[],
): Promise<PointComparison> {
  // In a container, a directory that is passed in looks like a mount, and is no disk of the host's.
  const disks = await Disks.read(
    inventory.mounts.filter(({ root }) => !inventory.ownContainer || root === "/"),
    inventory.pools,
  );
  const libraries = plan.libraries.map(({ source }) => source);
  const pathOf = (name: string): string | undefined => {
    const volume = inventory.volumes.get(name);
    const named = name.startsWith("/") ? resolve(name) : volume && fixedPathOf(volume) || undefined;
    const planned = [...plan.sources, ...libraries].find((source) => recordedName(source) === name);
    return planned?.path ?? (named && (inventory.paths.get(named)?.realPath ?? named));
  };
  const present: Present = {
    machine: (await thisMachine()).id,
    sources: [
      ...records.map(({ name, without, size_bytes }) => ({ name, without, path: pathOf(name), sizeBytes: size_bytes })),
      ...libraries.map((source) => ({ ...source, name: recordedName(source) })),
    ],
    disks,
    skipped: [
      ...plan.settings.skip_sources,
      ...plan.elsewhere,
      ...plan.leftOut.filter(({ reason }) => ON_PURPOSE.test(reason)).map(({ what }) => what),
    ],
    pathOf,
  };
  const losses = findLosses(earlier, present);
  const sources = records.map((record) => {
    const path = pathOf(record.name);
    return { ...record, ...placeOf(path, disks, losses), behind: disks.behind(path ?? "/") };
  });
  return {
    losses,
    undecided: findUndecided(earlier, present, losses),
    sources,
    disks: disksTag(sources),
    files: await Array.fromAsync(plan.files, async (file) => (
      { ...file, disk: disks.under((await examinePath(file.path, [])).realPath) }
    )),
    // A source that has only shrunk is in the point as it is.
    vanished: losses.filter(({ shrunkTo }) => !shrunkTo).map(({ name, point }) => ({
      name,
      held_by: point.backupId,
    })),
  };
}

function placeOf(
  path: string | undefined,
  disks: Disks,
  losses: Loss[],
): Pick<SourceRecord, "disk" | "unmounted" | "branches"> {
  if (path === undefined) return {};
  const gone = losses.flatMap(({ unmounted }) => unmounted ?? []);
  const lost = gone.find((point) => isWithin(path, point)) ?? disks.lostBranchAmong(path, gone);
  return { disk: disks.under(path), unmounted: lost ?? disks.expectedUnder(path), branches: disks.branchesUnder(path) };
}

/** Before the recipe is stored: after that, no later backup would see the loss. */
export async function keepLastCopies({ context, outcome }: Keeper, losses: Loss[]): Promise<void> {
  await changeMarks(context, losses, "add");
  for (const loss of losses) {
    // The pruning that follows works from the run's listing.
    if (!loss.mark.on.pins.includes(loss.mark.pin)) loss.mark.on.pins.push(loss.mark.pin);
    const cause = loss.unmounted ? `The disk at ${loss.behind ?? loss.unmounted} is not mounted, so ` : "";
    outcome.warn(cause + describeLastCopy(loss), acceptLossHint(loss));
  }
}

/** Unpins the `parts` that are not `kept`, after the recipe is stored. The run's listing keeps the pins, so that its pruning uses none of the stale ids. */
export async function releaseLastCopies(
  { context, outcome }: Keeper,
  parts: SavedPart[],
  kept: SavedPart[],
): Promise<void> {
  const back = parts.filter((saved) => isPinned(saved) && !kept.some((each) => isSamePart(each, saved)));
  try {
    await changeMarks(context, back, "remove");
  } catch (error) {
    // The point stands, and a pin too many loses nothing.
    return outcome.warn(`A pin that is no longer needed stays: ${messageOf(error)}`, "The next backup tries again.");
  }
  for (const { name, point } of back) {
    context.reporter.info(`${name} is no longer missed, so ${point.backupId} is left to retention again`);
  }
}

/** A change gives a snapshot a new id, so all of its pins change in one call. */
async function changeMarks(
  { repository, signal }: RepositoryContext,
  parts: SavedPart[],
  change: "add" | "remove",
): Promise<void> {
  const bySnapshot = Map.groupBy(parts, ({ mark }) => mark.on);
  const byPins = Map.groupBy(bySnapshot, ([, same]) => same.map(({ mark }) => mark.pin).join(" "));
  for (const [pins, marked] of byPins) {
    await changePins(repository.kopia, marked.map(([snapshot]) => snapshot), { [change]: pins.split(" ") }, signal);
  }
}
