import { join } from "node:path";
import type { FullContext } from "../context.ts";
import { type Container, nameOf } from "../docker/containers.ts";
import { Failure } from "../errors.ts";
import { mapLimited } from "../host/concurrency.ts";
import { randomId } from "../host/state.ts";
import type { Journal } from "../journal/journal.ts";
import { SIDE } from "../journal/restore/swap.ts";
import { JOURNAL_FORMAT, type Replaced, type Swap } from "../journal/state.ts";
import { orWarn } from "../monitoring/announce.ts";
import type { SavedSource } from "../points/restore-point.ts";
import { sum } from "../quantities.ts";
import { SQUASH_HINT } from "../tree/squash.ts";
import type { UnitOutcome } from "../units/outcome.ts";
import { identityOf } from "../units/runtimes/controlled.ts";
import { findLoans, lenderOf } from "./fetch/shared-inodes.ts";
import { provideImages } from "./images.ts";
import type { ContainerPlan } from "./plan/containers.ts";
import { surveyWithInjectedFiles } from "./plan/injected-files.ts";
import type { RestorePlan } from "./plan/plan.ts";
import { examineContainers } from "./plan/startability.ts";
import { clearTargets } from "./replace/clear-targets.ts";
import { createVolume, restoreNetwork } from "./replace/create-resources.ts";
import { replaceUnit } from "./replace/replace-unit.ts";
import { prepareSettling } from "./replace/settled-listing.ts";
import { beginFileRestore, beginSourceRestore, type TargetRestore } from "./replace/target-restore.ts";
import { WorkPlaces } from "./replace/work-places.ts";
import { putRestBack } from "./stack-directory.ts";

const FETCHES_AT_ONCE = 2;

/**
 * Carries out a plan. The unit runs until its replacement is whole on disk. If this returns, the point's data is in
 * place, whatever failures the outcome holds. The caller holds the lock.
 */
export async function restoreUnit(
  context: FullContext,
  journal: Journal,
  plan: RestorePlan,
  outcome: UnitOutcome,
): Promise<void> {
  const { recipe, options } = plan;
  // Reported one by one, because each has its own next step.
  for (const obstacle of plan.obstacles.slice(0, -1)) outcome.fail(obstacle);
  if (plan.obstacles.length > 0) throw plan.obstacles.at(-1);
  requireRefill(journal, plan);
  for (const note of plan.notes.filter((each) => !plan.routine.includes(each))) outcome.warn(note);
  const images = await provideImages(context, plan.images);
  for (const network of plan.networks) await restoreNetwork(context, network, recipe.containers);
  for (const volume of plan.volumes) await createVolume(context, volume);

  await using resources = new AsyncDisposableStack();
  const places = new WorkPlaces(journal, resources);
  const bySource = new Map<SavedSource, TargetRestore>();
  for (const target of plan.sources) {
    bySource.set(target.source, await beginSourceRestore(context, places, target, Boolean(options.inPlace)));
  }
  const sources = [...bySource.values()];
  const files = await Array.fromAsync(plan.files, (target) => beginFileRestore(context, places, target));
  const overwritten = sources.filter(({ overwrites }) => overwrites);
  const fetchAll = await fetcherOf(bySource);
  await fetchAll([...sources, ...files].filter((restore) => !overwritten.includes(restore)));

  // The fetch may have taken hours, so who runs, and who uses the data, is looked up again.
  const containers = await examineContainers(
    context.docker,
    { ...plan.request, images },
    await surveyWithInjectedFiles(context.docker, recipe.containers),
    options.start,
  );
  if (containers.obstacles.length > 0) throw new AggregateError(containers.obstacles);
  // An undo empties again a source that was empty, or the unit would run on a mix.
  const kept = [...sources, ...files.filter(({ occupied }) => occupied)];
  const record: Omit<Replaced, "places"> = {
    format: JOURNAL_FORMAT,
    id: randomId(),
    socket: context.docker.socket,
    unit: recipe.unit,
    backup_id: recipe.backup_id,
    time: new Date().toISOString(),
    undone: options.replaced === "kept",
    containers: recipe.partial ? replacedBy(containers) : containers.present,
    partial: recipe.partial,
    home: plan.request.sources[0]?.home,
    added: containers.steps.filter(({ action }) => action === "create").map(({ saved }) => nameOf(saved)),
  };
  if (plan.rest && !await putRestBack(plan.rest)) {
    outcome.warn(`The server of ${plan.rest.home} refused the owners of files that were put back there`, SQUASH_HINT);
  }
  let settlings: ReturnType<typeof prepareSettling>[] = [];
  const planSwaps = async (): Promise<Swap[]> => {
    const swaps = await Array.fromAsync([...sources, ...files], (restore) => restore.planSwap());
    settlings = [...options.start ? [] : bySource].map(([source, restore], index) =>
      swaps[index] && prepareSettling(context, source, restore.place().scope, swaps[index])
    );
    return swaps;
  };
  const { isAnyStarted } = await replaceUnit(context, journal, outcome, {
    unit: recipe.unit,
    containers,
    images,
    outside: recipe.outside_containers,
    settings: plan.settings,
    start: options.start,
    remove: [],
    hadData: plan.sources.some(({ occupied }) => occupied),
    replaced: () =>
      overwritten.length === 0 && options.replaced !== "dropped"
        ? { ...record, places: kept.map((restore) => restore.place()) }
        : undefined,
    overwrite: overwritten.length === 0 ? undefined : async (announce) => {
      await clearTargets(journal, overwritten.map((restore) => restore.place()), announce);
      await fetchAll(overwritten);
    },
    planSwaps,
  });
  for (const settle of isAnyStarted || outcome.failed ? [] : settlings) {
    if (settle) await orWarn(context, "The next restore reads more than it would have to", settle);
  }
  const size_bytes = sum(plan.sources.map(({ source }) => source.size_bytes));
  Object.assign(outcome.result, { size_bytes, consistency: recipe.consistency, left_out: recipe.left_out });
  for (const { name, reason } of recipe.lostLibraries ?? []) {
    const hint = `The rest is restored. Get the library from another point, with --at and --source ${name}.`;
    outcome.fail(new Failure(`${name} is empty and stays so: ${reason}`, hint));
  }
}

/** The present containers that a plan replaces, and the tasks whose services it gives another spec. */
function replacedBy({ steps, controlled, present }: ContainerPlan): Container[] {
  return [
    ...steps.flatMap(({ existing }) => existing ?? []),
    ...present.filter((each) => each.Swarm && controlled.some((saved) => identityOf(saved) === identityOf(each))),
  ];
}

/** A source that shares files with earlier ones is fetched after them, and links what they have. */
async function fetcherOf(
  bySource: Map<SavedSource, TargetRestore>,
): Promise<(restores: TargetRestore[]) => Promise<void>> {
  const loans = await findLoans([...bySource.keys()]);
  const fetched = new Set<TargetRestore>();
  const sideOf = (lender: SavedSource): string | undefined => {
    const restore = bySource.get(lender);
    return restore && fetched.has(restore) ? join(restore.place().work, SIDE.fetched) : undefined;
  };
  const lends = new Map(loans.entries().map(([source, own]) => [bySource.get(source), lenderOf(own, sideOf)]));
  const fetch = (restore: TargetRestore): Promise<unknown> =>
    restore.fetch(lends.get(restore)).then(() => fetched.add(restore));
  return async (restores) => {
    await mapLimited(restores.filter((restore) => !lends.has(restore)), FETCHES_AT_ONCE, fetch);
    for (const restore of restores.filter((restore) => lends.has(restore))) await fetch(restore);
  };
}

/** The end of a restore lets the unit's containers run again, which they must not on what --in-place has emptied. */
function requireRefill({ state }: Journal, { recipe, sources }: RestorePlan): void {
  const missed = state.emptied.find(({ unit, name }) =>
    unit === recipe.unit && !sources.some(({ source }) => source.name === name && !source.parts)
  );
  if (!missed || !recipe.partial && !recipe.stays?.some(({ what }) => what === missed.name)) return;
  throw new Failure(
    `An interrupted restore --in-place left ${missed.name} without its data, and this restore would not bring it back`,
    `Restore the whole unit, or pass --source ${missed.name}.`,
  );
}
