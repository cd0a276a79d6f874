import type { LibraryResult } from "../backup/libraries/results.ts";
import { planRun, type RunPlan } from "../backup/plan/run-plan.ts";
import { engineWarnings } from "../backup/plan/unrestorable.ts";
import { BackupRun } from "../backup/run.ts";
import { updateBundle } from "../bundle/write-bundle.ts";
import { expireUpdates } from "../change/update/holds.ts";
import type { Config } from "../config/schema.ts";
import type { Context, EngineContext, FullContext } from "../context.ts";
import { deployedUnits } from "../docker/swarm/cluster.ts";
import type { Journal } from "../journal/journal.ts";
import { unitsElsewhere } from "../journal/moves.ts";
import { expireReplaced } from "../journal/replaced/expiry.ts";
import { beginJournal } from "../journal/resume.ts";
import { soundAlarms } from "../monitoring/alarms/standing.ts";
import { orWarn } from "../monitoring/announce.ts";
import { goneWarning, idleWarning, unitsGoneSinceLastRun } from "../monitoring/missed-backups.ts";
import { pointsOf } from "../points/catalog.ts";
import { isOwed, noteSaved, noteTried, standingsOf } from "../schedule/due.ts";
import type { UnitResult } from "../units/result.ts";
import { surveyHost } from "../units/survey.ts";
import { groupUnits, type Inventory } from "../units/unit.ts";
import { pruneAfterBackup } from "../upkeep/prune.ts";
import { dueUnits, refreshSchedules } from "./due.ts";
import type { Invocation, Listener } from "./invocation.ts";
import { alertContext, recordedRun, type RunRecord } from "./recorded-run.ts";
import { attemptStep, catchUp, replicateAndMaintain } from "./upkeep/after-backup.ts";

const TRY_NOT_NOTED = "A unit that fails may be tried again at once";

export interface BackupOptions {
  /** Empty for all that are not set to skip. */
  units: string[];
  /** Leaves out the units that have a schedule of their own and have missed none of its times. */
  scheduled?: boolean;
  /** Only the units whose own time has come. */
  due?: boolean;
  scope?: Config["backup"]["backup_scope"];
  wait?: boolean;
  updateRecovery?: boolean;
}

export interface BackupReport {
  success: boolean;
  units: UnitResult[];
  libraries: LibraryResult[];
  skipped: string[];
  /** The units that are left to another time. */
  not_due: string[];
  /** Of the run as a whole, as are the warnings. */
  errors: string[];
  warnings: string[];
}

/** A backup, from the lock to the notification. */
export async function backUp(
  invocation: Invocation,
  options: BackupOptions,
  listener: Listener<BackupReport> = {},
): Promise<BackupReport> {
  const due = options.due ? await claimDueUnits(invocation, options.wait) : undefined;
  if (due?.length === 0) {
    const report = { success: true, units: [], libraries: [], skipped: [], not_due: [], errors: [], warnings: [] };
    listener.onResult?.(report);
    return report;
  }
  // However the body ends, the history, the metrics, the heartbeat and one notification follow.
  const recorded = await recordedRun(invocation, "backup", async (record) => {
    if (!due) await invocation.lock(options.wait);
    // Before the repository is opened: containers that an earlier run left stopped must not wait for the storage.
    const engine = await invocation.withEngine();
    await using onHost = new AsyncDisposableStack();
    const guard = onHost.use(await beginJournal(engine));
    applyScope(engine, options.scope);

    const plan = await planBySchedules(engine, await surveyHost(engine.docker), options, due);
    const context = { ...engine, ...await invocation.withRepository() };
    await nameWhatIsNotProtected(context, plan, record);

    // Before the listing, or that could hold a transfer which has ended since.
    const isAlone = !await invocation.locks.tryAcquire("upkeep");
    // From here on the storage is known to answer and to take writes.
    const run = await BackupRun.open(context, guard.journal, plan);
    await run.saveUnits((result) => record.units.push(result));
    const libraries = await run.saveLibraries(record.units);
    record.errors.push(...libraries.flatMap(({ name, errors }) => errors.map((error) => `Library ${name}: ${error}`)));
    await noteWholeUnits(context, record.units, libraries);

    // An hourly bundle would push out the older ones within hours.
    const updateRecovery = options.updateRecovery ?? (!due && context.config.backup.update_recovery_bundle);
    record.errors.push(...await keepUp(context, guard.journal, { run, plan, isAlone }, record.units, updateRecovery));
    record.warnings.push(...await soundAlarms(context, run.aftermath().snapshots));
    await onHost.disposeAsync();
    await replicateAndMaintain(invocation, context, record, pointsOf(run.aftermath().snapshots));

    const { errors, warnings } = record;
    const units = record.units.toSorted((a, b) => a.unit.localeCompare(b.unit));
    const success = !context.signal.aborted && errors.length === 0 && units.every((result) => result.success);
    const report = { success, units, libraries, skipped: plan.skipped, not_due: plan.notDue, errors, warnings };
    listener.onResult?.(report);
    return report;
  }, due);
  await catchUp(invocation);
  return recorded;
}

/** Takes the lock only if a unit is due. Until then this is no run, and leaves no record: the unit just stays due. */
async function claimDueUnits(invocation: Invocation, wait: boolean | undefined): Promise<string[]> {
  if ((await dueUnits(invocation)).length === 0) return [];
  await invocation.lock(wait);
  // The run that held the lock may have saved them.
  const due = await dueUnits(invocation);
  const context = await alertContext(invocation) ?? await invocation.context();
  await orWarn(context, TRY_NOT_NOTED, () => noteTried(context, due));
  return due;
}

/** Plans the run without the units that are not due, and notes the try of those that have a schedule of their own. */
async function planBySchedules(
  context: Context,
  inventory: Inventory,
  options: BackupOptions,
  due: string[] | undefined,
): Promise<RunPlan> {
  const schedules = await refreshSchedules(context, inventory);
  const standings = options.scheduled ? await standingsOf(context, schedules) : [];
  const notDue = due
    ? groupUnits(inventory).map(({ name }) => name).filter((name) => !due.includes(name))
    : standings.filter((standing) => !isOwed(standing, Date.now())).map(({ unit }) => unit);
  const moved = await unitsElsewhere(context.config, inventory);
  const plan = planRun(context.config, inventory, options.units, notDue, [...moved.keys()]);
  const tried = schedules.map(({ unit }) => unit).filter((unit) => plan.units.some(({ name }) => name === unit));
  await orWarn(context, TRY_NOT_NOTED, () => noteTried(context, tried));
  return due ? { ...plan, skipped: [], unusedVolumes: [] } : plan;
}

async function noteWholeUnits(context: Context, results: UnitResult[], libraries: LibraryResult[]): Promise<void> {
  const lacking = libraries.filter(({ success }) => !success).flatMap(({ units }) => units);
  const whole = results.filter(({ unit, success }) => success && !lacking.includes(unit)).map(({ unit }) => unit);
  await orWarn(context, "A unit may be saved again before its time", () => noteSaved(context, whole));
}

function applyScope({ config, reporter }: Context, scope: BackupOptions["scope"]): void {
  if (scope) config.backup.backup_scope = scope;
  if (config.backup.backup_scope === "minimal") {
    reporter.info("The scope minimal saves what standard does: a restore point always has its recipe");
  }
}

async function nameWhatIsNotProtected(context: EngineContext, plan: RunPlan, record: RunRecord): Promise<void> {
  const { reporter } = context;
  const gone = await unitsGoneSinceLastRun(context, plan.present);
  const deployed = gone.length > 0 ? await deployedUnits(context.docker) : [];
  for (const [text, hint] of gone.map((unit) => deployed.includes(unit) ? idleWarning(unit) : goneWarning(unit))) {
    reporter.warning(text, hint);
    record.warnings.push(text);
  }
  for (const { text, hint } of engineWarnings(context.docker)) {
    reporter.warning(text, hint);
    record.warnings.push(text);
  }
  record.knownUnits = plan.expected;
  for (const name of plan.skipped) reporter.info(`${name} is set to skip, and is not protected`);
  const unused = plan.unusedVolumes.join(", ");
  if (unused) reporter.info(`Volumes with no container are not protected: ${unused}`);
}

/** The upkeep that follows the units. A step that fails spares the others. Reports and returns the failures. */
async function keepUp(
  context: FullContext,
  journal: Journal,
  { run, plan, isAlone }: { run: BackupRun; plan: RunPlan; isAlone: boolean },
  results: UnitResult[],
  updateRecovery: boolean,
): Promise<string[]> {
  const errors: string[] = [];
  const attempt = (what: string, step: () => Promise<unknown>): Promise<void> =>
    attemptStep(context, errors, what, step);
  await attempt("Pruning", () => pruneAfterBackup(context, run.aftermath(), results, plan.inventory, isAlone));
  await attempt("Deleting replaced data", () => expireReplaced(context, journal));
  await attempt("Letting go of earlier updates", () => expireUpdates(context));
  if (updateRecovery) await attempt("Writing the recovery bundle", () => updateBundle(context));
  return errors;
}
