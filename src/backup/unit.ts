import type { Hook } from "../config/unit-schema.ts";
import { nameOf } from "../docker/containers.ts";
import { Failure } from "../errors.ts";
import { dumpStream } from "../hooks/dumps.ts";
import { checkHooks, type HookScope, hookScope, runHooks } from "../hooks/run.ts";
import { isWithin, overlaps } from "../host/paths.ts";
import { kopiaSource } from "../points/layout.ts";
import type { Manifest } from "../points/manifest.ts";
import type { UnitSettings } from "../units/settings.ts";
import { containersOf, type Unit } from "../units/unit.ts";
import { CaptureUnsuitable } from "./capture/capture.ts";
import type { UnitPlan } from "./plan/unit-plan.ts";
import { type Attempt, mayBeTriedAgain, planNow, savePoints } from "./point.ts";
import type { UnitRun } from "./unit-run.ts";

/**
 * Backs up units that have one window together, each between its own hooks. All `pre_backup` hooks come before that
 * window, and all `post_backup` hooks after the last. Failures go into each run's outcome; nothing is thrown.
 */
export async function backUpUnits(group: { run: UnitRun; unit: Unit; settings: UnitSettings }[]): Promise<void> {
  const begun = new Set<Unit>();
  const attempts: Attempt[] = [];
  for (const { run, unit, settings: { hooks, problems } } of group) {
    for (const problem of problems) {
      run.outcome.warn(problem, "See the list of settings in docs/reference/configuration.md.");
    }
    try {
      run.context.signal.throwIfAborted();
      refuseWiped(run, unit);
      await run.requireStorage();
      await checkHooks([hooks.pre_backup, hooks.before_source, hooks.after_source, hooks.post_backup].flat());
      begun.add(unit);
      await runHooks(run.context, "pre_backup", hooks.pre_backup, await scopeNow(run, unit, hooks.pre_backup));
      const { plan, inventory } = await planNow(run, unit);
      refuseEmptied(run, plan);
      attempts.push({ run, plan, inventory, dumps: await saveDumps(run, plan), fallbacks: [] });
    } catch (error) {
      run.outcome.fail(error);
    }
  }
  for (const [attempt, fault] of await savePoints(attempts)) {
    await tryAlone(attempt, fault).catch((error: unknown) => attempt.run.outcome.fail(error));
  }
  for (const { run, unit, settings } of group) await endUnit(run, unit, settings, begun.has(unit));
}

async function endUnit(
  run: UnitRun,
  unit: Unit,
  { hooks }: UnitSettings,
  hasBegun: boolean,
): Promise<void> {
  const { context, outcome, store } = run;
  const runFor = async (event: "post_backup" | "on_failure"): Promise<void> => {
    const result = outcome.failed ? "failure" : "success";
    await scopeNow(run, unit, hooks[event]).then((scope) =>
      runHooks(context, event, hooks[event], { ...scope, result })
    )
      .catch((error: unknown) => outcome.fail(error));
  };
  if (hasBegun) await runFor("post_backup");
  if (outcome.failed) await runFor("on_failure");
  outcome.result.stored_bytes += store.uploadedBytes;
}

/** A controller has put new containers in the place of those that a window stopped. */
async function scopeNow({ surveyor, backupId }: UnitRun, unit: Unit, hooks: Hook[]): Promise<HookScope> {
  if (hooks.length === 0 || !unit.containers.some(({ Controller }) => Controller)) return hookScope(unit, backupId);
  // The hooks run even if the engine is away, because they may undo something on the host.
  const containers = await surveyor.lookAgain([]).then((now) => containersOf(unit.name, now), () => unit.containers);
  return hookScope({ name: unit.name, containers }, backupId);
}

function refuseWiped({ journal }: UnitRun, unit: Unit): void {
  if (!journal.state.wiped.includes(unit.name)) return;
  throw new Failure(
    "An interrupted restore --in-place left it without its data, and that is not worth saving",
    `Run "kopi-docka restore --unit ${unit.name}" again.`,
  );
}

/** That point would be the newest to hold the source, and so the one that a recovery takes it from. */
function refuseEmptied({ journal }: UnitRun, { unit, sources }: UnitPlan): void {
  const mounts = unit.containers.flatMap(({ Mounts }) => Mounts);
  const emptied = journal.state.emptied.find((place) =>
    mounts.some(({ Source }) => isWithin(Source, place.path)) ||
    sources.some(({ name, path, without }) =>
      name === place.name ||
      path && overlaps(path, place.path) && !without.some((inner) => isWithin(place.path, `${path}/${inner}`))
    )
  );
  if (!emptied) return;
  throw new Failure(
    `An interrupted restore --in-place left ${emptied.name} without its data, and that is not worth saving`,
    `Run "kopi-docka restore --unit ${emptied.unit}" again.`,
  );
}

/** A point never mixes two windows, so all of the unit's sources are done again, with a safer capture if need be. */
async function tryAlone(attempt: Attempt, error: unknown): Promise<void> {
  const { run, plan: { unit }, fallbacks } = attempt;
  if (!mayBeTriedAgain(error) || run.outcome.failed) throw error;
  const next = error instanceof CaptureUnsuitable ? error.next : undefined;
  if (next && fallbacks.includes(next)) throw error;
  const slower = next === "direct" || next === "stream";
  const how = !next ? " alone" : slower ? ` with the ${next} capture, in a longer window` : "";
  run.outcome.warn(`${error.message}; trying again${how}`);
  // Or the point would say that they do not run.
  await run.keptDown?.bringBack();
  const again = { ...attempt, ...await planNow(run, unit), fallbacks: next ? [...fallbacks, next] : fallbacks };
  for (const fault of (await savePoints([again])).values()) await tryAlone(again, fault);
}

async function saveDumps(
  { context, store, outcome }: UnitRun,
  { unit, settings }: UnitPlan,
): Promise<Manifest["dumps"]> {
  const dumps: Manifest["dumps"] = [];
  for (const { container, command } of settings.dumps) {
    const name = nameOf(container);
    if (!container.State.Running || container.State.Paused) {
      outcome.warn(`${name} is not running, so there is no dump of it`);
      continue;
    }
    const { fileName, data } = dumpStream(context, { id: container.Id, name }, command);
    const part = await store.save(`Dumping ${name}`, 0, {
      source: kopiaSource(context.repository, unit.name, "dump", name),
      tags: { type: "dump", container: name },
      content: { fileName, data },
      signal: context.signal,
    });
    dumps.push({ container: name, file: fileName, part: part.id, size_bytes: part.root.summ?.size ?? 0 });
  }
  return dumps;
}
