// The backups that an update or a move makes of its unit.
import { planRun } from "../backup/plan/run-plan.ts";
import { BackupRun } from "../backup/run.ts";
import type { KeptDown, Occasion } from "../backup/unit-run.ts";
import type { UnitConfig } from "../config/unit-schema.ts";
import type { FullContext } from "../context.ts";
import { nameOf } from "../docker/containers.ts";
import { Failure } from "../errors.ts";
import type { ChangeRecord } from "../journal/changes.ts";
import type { Journal } from "../journal/journal.ts";
import type { Snapshot } from "../kopia/snapshots.ts";
import { unitConfigOf } from "../units/own-labels.ts";
import type { UnitResult } from "../units/result.ts";
import { surveyHost } from "../units/survey.ts";
import { bringBack, presentContainers, takeDown } from "./members.ts";

export interface SaveOptions extends Occasion {
  /** In place of the unit's own. */
  settings?: UnitConfig;
  withLibraries?: boolean;
}

export type SavedUnit = UnitResult & {
  backup_id: string;
  /** Those that it has added to the repository, and the stored images. */
  snapshots: Snapshot[];
  /** Deletes the warm passes. It can wait until the unit runs again. */
  sweep(): Promise<void>;
};

/** Throws unless all of it was saved. The caller holds the lock. */
export async function saveUnit(
  outer: FullContext,
  journal: Journal,
  unit: string,
  options: SaveOptions,
  beforeLibraries?: (result: UnitResult) => Promise<void>,
): Promise<SavedUnit> {
  const units = { ...outer.config.units, [unit]: { ...unitConfigOf(outer.config, unit), ...options.settings } };
  const context = { ...outer, config: { ...outer.config, units } };
  const plan = planRun(context.config, await surveyHost(context.docker), [unit]);
  // What one of them turns on, such as a maintenance mode, would be in the point, and nothing would turn it off there.
  for (const { settings } of plan.groups.flat()) {
    settings.hooks = { ...settings.hooks, pre_backup: [], post_backup: [] };
  }
  const run = await BackupRun.open(context, journal, plan, options);
  const results: UnitResult[] = [];
  await run.saveUnits((result) => results.push(result));
  context.signal.throwIfAborted();
  const [result] = results;
  if (!result?.success || !result.backup_id) throw backupFailed(results);
  await beforeLibraries?.(result);
  const libraries = options.withLibraries ? await run.saveLibraries(results) : [];
  context.signal.throwIfAborted();
  if (libraries.some(({ success }) => !success)) throw backupFailed(libraries);
  const { backup_id } = result;
  const snapshots = run.aftermath().snapshots.filter(({ tags, source }) =>
    source.host === context.repository.host && (tags.backup_id === backup_id || tags.type === "image")
  );
  return { ...result, backup_id, snapshots, sweep: () => run.aftermath().sweep() };
}

/**
 * Saves a point after which nothing is written: the unit is down when this returns, since `downSince` on the clock of
 * `performance.now`. `change` must be on disk. After an error the caller brings the members back.
 */
export async function saveAndKeepDown(
  context: FullContext,
  journal: Journal,
  change: ChangeRecord,
  options: SaveOptions = {},
): Promise<SavedUnit & { downSince: number }> {
  const { docker } = context;
  const keptDown: KeptDown = {
    ids: new Set(change.members.map(({ id }) => id)),
    bringBack: async () => void await bringBack(docker, change),
  };
  const stopTheRest = async (): Promise<void> => {
    const running = (await presentContainers(docker, change.unit)).filter(({ State }) => State.Running);
    // A unit with no data of its own has had no window.
    if (keptDown.since === undefined && running.every(({ Id }) => keptDown.ids.has(Id))) {
      keptDown.since = performance.now();
      return await takeDown(docker, running, change.stopSeconds);
    }
    if (running.length === 0) return;
    throw new Failure(
      `${running.map(nameOf).join(", ")} ran after the last point, which so may lack what was written`,
      "Keep updaters and healers from starting the unit, then try again.",
    );
  };
  const settings = { ...options.settings, live: false };
  const saved = await saveUnit(context, journal, change.unit, { ...options, settings, keptDown }, stopTheRest);
  return { ...saved, downSince: keptDown.since ?? performance.now() };
}

function backupFailed(results: { errors: string[] }[]): Failure {
  const reasons = results.flatMap(({ errors }) => errors).join("; ");
  return new Failure(`The backup failed: ${reasons}`, `Mend that, and see with "kopi-docka backup" that it works.`);
}
