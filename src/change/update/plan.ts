// What updating one unit would do. Planning pulls, and changes nothing else.
import type { UnitPlan } from "../../backup/plan/unit-plan.ts";
import type { Config } from "../../config/schema.ts";
import { drillSchema, updateSchema } from "../../config/unit-schema.ts";
import type { EngineContext } from "../../context.ts";
import { type Container, nameOf } from "../../docker/containers.ts";
import type { DrillSettings } from "../../drill/check.ts";
import { Failure } from "../../errors.ts";
import { requireProgram } from "../../host/process.ts";
import { otherUsersOf } from "../../units/data-map.ts";
import { isNamedIn, namesOfMount } from "../../units/mounts.ts";
import { unitConfigOf } from "../../units/own-labels.ts";
import { type Inventory, isCalled, serviceOf, type Unit } from "../../units/unit.ts";
import { planTakedown, type Takedown } from "../members.ts";
import type { Command } from "./command.ts";
import { broughtUp, type ComposeProject, readProjects, upCommand } from "./compose.ts";
import { findNewerImages, type Wish } from "./images.ts";
import { failedImagesOf, type ImageUse, isNew } from "./record.ts";

export interface UpdateOptions {
  dryRun?: boolean;
  rehearse: boolean;
  /** Seconds. */
  watch?: number;
  /** Try images that have failed before. */
  retry?: boolean;
  /** What applies the change, in place of new images. */
  command: string[];
}

export interface UpdatePlan {
  unit: Unit;
  facts: Takedown["facts"];
  images: ImageUse[];
  /** The names of newer images that are left alone, because they have failed. */
  heldBack: string[];
  /** The services whose files say something else than what runs. */
  drifted: string[];
  /** Running containers whose service the files no longer have. They stay stopped. */
  dropped: Container[];
  /** None for a lone container, which is made anew through the engine. */
  commands: Command[];
  byCommand: boolean;
  rehearse: boolean;
  watchSeconds: number;
  check: DrillSettings;
  keepDays: number;
  notes: string[];
  /** Of images that are left alone. */
  warnings: string[];
}

export function hasWork({ images, drifted, byCommand }: UpdatePlan): boolean {
  return byCommand || drifted.length > 0 || images.some(isNew);
}

/** The check that the updated unit must pass: its own, else its drill's. */
export function checkAfterUpdate(config: Config, unit: string): DrillSettings {
  const { drill = {}, update } = unitConfigOf(config, unit);
  const settings = drillSchema.parse(drill);
  return update?.check === undefined ? settings : { ...settings, check: update.check || undefined };
}

/** `onDrift` throws unless the files may be applied. It is asked before anything is pulled. */
export async function planUpdate(
  context: EngineContext,
  inventory: Inventory,
  unit: Unit,
  options: UpdateOptions,
  onDrift: (services: string[]) => Promise<void>,
): Promise<UpdatePlan> {
  const { config } = context;
  const own = updateSchema.parse(unitConfigOf(config, unit.name).update ?? {});
  const { backup, facts, hindrances } = await planTakedown(context, inventory, unit);
  if (backup.obstacles.length > 0) throw new AggregateError(backup.obstacles);
  const sharers = new Set(backup.sources.flatMap((source) => otherUsersOf(source, unit, inventory)));
  const unsaved = skippedButWritten(backup);
  const plan: UpdatePlan = {
    unit,
    facts,
    images: [],
    heldBack: [],
    drifted: [],
    dropped: [],
    warnings: [],
    commands: [],
    byCommand: options.command.length > 0,
    rehearse: false,
    watchSeconds: options.watch ?? own.watch_seconds ?? config.update.watch_seconds,
    check: checkAfterUpdate(config, unit.name),
    keepDays: config.update.keep_days,
    notes: [
      ...sharers.size > 0 ? [`Going back also takes back the data that it shares with ${[...sharers].join(", ")}`] : [],
      ...backup.libraries.map(({ source }) => `Going back leaves the library ${source.name} as it is`),
      ...[...unsaved, ...backup.settings.exclude_patterns].map((name) =>
        `Going back leaves ${name} as it is, since no point has it`
      ),
    ],
  };
  const [program] = options.command;
  if (program !== undefined) {
    requireProgram(program);
    requireWayBack(unit, unsaved, own.allow_unsaved);
    if (backup.settings.secrets === "omit") {
      const message = "Its points lack its secrets, so containers that the command removes could not come back";
      throw new Failure(message, `Set its "secrets" to "include".`);
    }
    return { ...plan, commands: [{ title: `"${program}"`, words: options.command }] };
  }
  const projects = unit.kind === "stack" ? await readProjects(context, unit, inventory) : undefined;
  plan.drifted = projects?.flatMap(({ drifted }) => drifted) ?? [];
  if (plan.drifted.length > 0) await onDrift(plan.drifted);
  plan.commands = projects?.map((each) => upCommand(each, each.drifted.length > 0 ? unit : undefined)) ?? [];
  plan.dropped = projects?.flatMap(droppedFrom) ?? [];
  const wishes = projects?.flatMap(wishesOf) ?? unit.containers.map((container) => (
    { container, reference: container.Config.Image, mayPull: true }
  ));
  const images = await chooseImages(context, unit, wishes, own.skip, options);
  Object.assign(plan, images, { rehearse: options.rehearse && own.rehearse && images.images.some(isNew) });
  plan.notes.push(
    ...plan.drifted.length > 0 ? ["Going back leaves the Compose files as you have edited them"] : [],
    ...plan.dropped.map((each) => `${nameOf(each)} is no longer in the files, and stays stopped`),
  );
  if (hasWork(plan)) requireWayBack(unit, unsaved, own.allow_unsaved);
  if (hasWork(plan) && hindrances.length > 0) {
    const hint = `Nothing was stopped. Mend that, or pass "-- COMMAND" with what makes its containers anew.`;
    throw new Failure(`It cannot be stopped for an update: ${hindrances.join("; ")}`, hint);
  }
  return plan;
}

async function chooseImages(
  context: EngineContext,
  unit: Unit,
  wishes: Wish[],
  skip: string[],
  { dryRun, retry }: UpdateOptions,
): Promise<Pick<UpdatePlan, "images" | "heldBack" | "warnings">> {
  const isNamed = ({ container }: Wish): boolean => skip.some((name) => isCalled(container, name));
  // Compose gives all services with one name the same image.
  const isSkipped = ({ reference }: Wish): boolean =>
    wishes.every((each) => each.reference !== reference || isNamed(each) && each.container.Config.Image === reference);
  const asked = wishes.map((wish) => isSkipped(wish) ? { ...wish, mayPull: false } : wish);
  const { uses, warnings } = await findNewerImages(context, asked, !dryRun);
  const failed = retry ? [] : await failedImagesOf(unit.name);
  const hasFailed = ({ to }: ImageUse): boolean =>
    failed.some((ids) => ids.includes(to) && ids.every((id) => uses.some((use) => use.to === id && isNew(use))));
  for (const { reference } of uses.filter((use) => hasFailed(use) && use.isRenamed)) {
    throw new Failure(`The Compose files name ${reference}, which has failed`, "Name another image, or pass --retry.");
  }
  const stays = (use: ImageUse): boolean =>
    hasFailed(use) || wishes.some((wish) => wish.reference === use.reference && isSkipped(wish));
  const images = uses.map((use) => stays(use) ? { ...use, to: use.from } : use);
  const despite = wishes.filter(isNamed).map(({ container }) => nameOf(container))
    .filter((name) => images.some((use) => isNew(use) && use.containers.includes(name)))
    .map((name) => `${name} is updated despite update.skip, because its image's name is new or another service's too`);
  return {
    images,
    heldBack: uses.filter(hasFailed).map(({ reference }) => reference),
    warnings: [...warnings, ...despite],
  };
}

/** The names of the mounts that the unit writes, and that `skip_sources` keeps out of every point. */
function skippedButWritten({ unit, settings }: UnitPlan): string[] {
  const names = unit.containers.flatMap((container) =>
    container.Mounts.filter((mount) => mount.RW && isNamedIn(settings.skip_sources, namesOfMount(mount, container)))
      .map(({ Name, Source }) => Name ?? Source)
  );
  return [...new Set(names)];
}

function requireWayBack({ name }: Unit, unsaved: string[], isAllowed: boolean): void {
  if (unsaved.length === 0 || isAllowed) return;
  throw new Failure(
    `It writes ${unsaved.join(", ")}, which no point has, so a failed update could not be taken back there`,
    `Take that out of skip_sources. If an update cannot harm it, set units.${name}.update.allow_unsaved.`,
  );
}

function wishesOf({ containers, services }: ComposeProject): Wish[] {
  return broughtUp(containers).flatMap((container) => {
    const service = services.get(serviceOf(container) ?? "");
    const mayPull = service?.build === undefined && !["never", "build"].includes(service?.pull_policy ?? "");
    return service ? { container, reference: service.image ?? container.Config.Image, mayPull } : [];
  });
}

function droppedFrom({ containers, services }: ComposeProject): Container[] {
  return containers.filter((each) => each.State.Running && !services.has(serviceOf(each) ?? ""));
}
