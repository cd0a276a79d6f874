// What updating one unit would do. Planning pulls, and changes nothing else.
import type { Config } from "../../config/schema.ts";
import { drillSchema, updateSchema } from "../../config/unit-schema.ts";
import type { EngineContext } from "../../context.ts";
import { type Container, nameOf } from "../../docker/containers.ts";
import type { DrillSettings } from "../../drill/check.ts";
import { Failure } from "../../errors.ts";
import { requireProgram } from "../../host/process.ts";
import { otherUsersOf } from "../../units/data-map.ts";
import { unitConfigOf } from "../../units/own-labels.ts";
import { type Inventory, isCalled, serviceOf, type Unit } from "../../units/unit.ts";
import { planTakedown, type Takedown } from "../members.ts";
import type { Command } from "./command.ts";
import { type ComposeProject, readProjects, upCommand } from "./compose.ts";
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
  /** None for a lone container, which is made anew through the engine. */
  commands: Command[];
  byCommand: boolean;
  rehearse: boolean;
  watchSeconds: number;
  check: DrillSettings;
  keepDays: number;
  notes: string[];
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
  const plan: UpdatePlan = {
    unit,
    facts,
    images: [],
    heldBack: [],
    drifted: [],
    commands: [],
    byCommand: options.command.length > 0,
    rehearse: false,
    watchSeconds: options.watch ?? own.watch_seconds ?? config.update.watch_seconds,
    check: checkAfterUpdate(config, unit.name),
    keepDays: config.update.keep_days,
    notes: [
      ...sharers.size > 0 ? [`Going back also takes back the data that it shares with ${[...sharers].join(", ")}`] : [],
      ...backup.libraries.map(({ source }) => `Going back leaves the library ${source.name} as it is`),
    ],
  };
  const [program] = options.command;
  if (program !== undefined) {
    requireProgram(program);
    return { ...plan, commands: [{ title: `"${program}"`, words: options.command }] };
  }
  const projects = unit.kind === "stack" ? await readProjects(context, unit, inventory) : undefined;
  plan.drifted = projects?.flatMap(({ drifted }) => drifted) ?? [];
  if (plan.drifted.length > 0) await onDrift(plan.drifted);
  plan.commands = projects?.map((each) => upCommand(each, each.drifted.length > 0 ? unit : undefined)) ?? [];
  const isSkipped = ({ container }: Wish): boolean => own.skip.some((name) => isCalled(container, name));
  const wishes = projects?.flatMap(wishesOf) ?? unit.containers.map((container) => (
    { container, reference: container.Config.Image, mayPull: true }
  ));
  const found = await findNewerImages(context, wishes.filter((wish) => !isSkipped(wish)), !options.dryRun);
  const failed = options.retry ? [] : await failedImagesOf(unit.name);
  const hasFailed = ({ to }: ImageUse): boolean =>
    failed.includes(to) && failed.every((id) => found.uses.some((use) => use.to === id && isNew(use)));
  plan.heldBack = found.uses.filter(hasFailed).map(({ reference }) => reference);
  plan.images = found.uses.map((use) => hasFailed(use) ? { ...use, to: use.from } : use);
  plan.rehearse = options.rehearse && own.rehearse && plan.images.some(isNew);
  plan.notes.push(...found.notes, ...sharedWithSkipped(wishes.filter(isSkipped), plan.images));
  if (hasWork(plan) && hindrances.length > 0) {
    const hint = `Nothing was stopped. Mend that, or pass "-- COMMAND" with what makes its containers anew.`;
    throw new Failure(`It cannot be stopped for an update: ${hindrances.join("; ")}`, hint);
  }
  return plan;
}

/** Those that Compose will bring up: the running ones, and the jobs that they wait for. */
function wishesOf({ containers, services }: ComposeProject): Wish[] {
  const isAwaited = (container: Container): boolean =>
    containers.some(({ Config }) =>
      Config.Labels["com.docker.compose.depends_on"]?.split(",").some((entry) =>
        entry.startsWith(`${serviceOf(container)}:`)
      )
    );
  return containers.filter((each) => each.State.Running || isAwaited(each)).flatMap((container) => {
    const service = services.get(serviceOf(container) ?? "");
    const mayPull = service?.build === undefined && !["never", "build"].includes(service?.pull_policy ?? "");
    return service ? { container, reference: service.image ?? container.Config.Image, mayPull } : [];
  });
}

function sharedWithSkipped(skipped: Wish[], uses: ImageUse[]): string[] {
  return skipped.filter((wish) => uses.some((use) => isNew(use) && use.reference === wish.reference))
    .map(({ container, reference }) => `${nameOf(container)} is updated despite update.skip: others run ${reference}`);
}
