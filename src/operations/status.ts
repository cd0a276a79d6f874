import { type BundleStatus, bundleStatus } from "../bundle/bundle-record.ts";
import type { Config } from "../config/schema.ts";
import type { Context } from "../context.ts";
import { deployedUnits } from "../docker/swarm/cluster.ts";
import { explain, Failure } from "../errors.ts";
import { maskSecrets } from "../host/secrets.ts";
import { expiryOf, listReplaced, sizeOfReplaced } from "../journal/replaced/records.ts";
import type { Replaced } from "../journal/state.ts";
import type { Repository } from "../kopia/repository.ts";
import { rememberedAlarms } from "../monitoring/alarms/remembered.ts";
import { type Alarm, standingAlarms } from "../monitoring/alarms/standing.ts";
import { type HistoryEntry, type HistoryFilter, readHistory } from "../monitoring/history/entries.ts";
import { readLatest } from "../monitoring/history/store.ts";
import {
  currentSchedules,
  type LastResult,
  needsAttention,
  otherHostStatuses,
  ownUnitStatuses,
  type UnitStatus,
} from "../monitoring/status.ts";
import { listPoints } from "../points/catalog.ts";
import type { RestorePoint } from "../points/restore-point.ts";
import { nextDaemonRun } from "../schedule/daemon.ts";
import { nextOwnRun, standingsOf } from "../schedule/due.ts";
import { areOwnSchedulesFollowed, nextTimerRun } from "../schedule/systemd/installed-units.ts";
import { hostIdentity } from "../storage/host-identity.ts";
import { surveyHost } from "../units/survey.ts";
import type { Inventory } from "../units/unit.ts";
import type { Invocation } from "./invocation.ts";

export interface StatusReport {
  ok: boolean;
  host: string;
  /** Where the last good points come from: the history stands in while the storage is down. */
  source: "repository" | "history";
  next_run: string | null;
  /** The next time of each unit with a schedule of its own; null if no timer or daemon will look. Past if it is due. */
  own_schedules: { unit: string; schedule: string; next_run: string | null }[];
  last_run: LastResult | null;
  recovery_bundle: BundleStatus | null;
  /** What could not be asked. */
  problems: string[];
  alarms: Alarm[];
  units: UnitStatus[];
  /** What restores have replaced, and is kept for `restore --undo`. */
  replaced: { unit: string; size_bytes: number; kept_until: string; in_no_point: string[] }[];
}

/** The two slow questions, whose answers a front end that asks often may remember. */
export interface SlowFacts {
  points(repository: Repository, signal: AbortSignal): Promise<RestorePoint[]>;
  sizeOfReplaced(record: Replaced): Promise<number>;
}

/** Asks storage, engine, systemd and history at once. One that does not answer is named, and the rest still count. */
export async function gatherStatus(
  invocation: Invocation,
  names: string[],
  allHosts: boolean,
  slow: SlowFacts = { points: listPoints, sizeOfReplaced },
): Promise<StatusReport> {
  invocation.requireRoot();
  const context = await invocation.context();
  const problems: string[] = [];
  const goOnWithout = (error: unknown): undefined => {
    invocation.signal.throwIfAborted();
    const { message, hint } = explain(error);
    invocation.reporter.error(message, hint);
    problems.push(maskSecrets(message));
  };
  const opening = invocation.withRepository();
  const connecting = invocation.withEngine();
  const [points, inventory, timer, daemon, latest] = await Promise.all([
    opening.then(({ repository }) => slow.points(repository, invocation.signal)).catch(goOnWithout),
    connecting.then(({ docker }) => surveyHost(docker)).catch(goOnWithout),
    nextTimerRun(invocation.signal),
    nextDaemonRun(context.config.path),
    readLatest(context, "backup"),
  ]);
  const recovery_bundle = await bundleStatus(context).catch(goOnWithout) ?? null;
  const deployed = inventory && await deployedUnits((await connecting).docker);
  const facts = { host: await hostIdentity(), inventory, points, deployed };
  const all = [...await ownUnitStatuses(context, facts), ...allHosts ? otherHostStatuses(context.config, facts) : []];
  const unknown = names.find((name) => !all.some(({ unit }) => unit === name));
  if (unknown !== undefined && problems.length === 0) {
    throw new Failure(`There is no unit "${unknown}"`, `"kopi-docka status" lists them.`);
  }
  const units = all.filter(({ unit }) => names.length === 0 || names.includes(unit));
  const replaced = await replacedData(context.config, names, slow).catch(goOnWithout) ?? [];
  const shown = points?.filter(({ host, unit }) =>
    (allHosts || host === facts.host) && (names.length === 0 || names.includes(unit))
  );
  const alarms = shown
    ? await standingAlarms(await opening, shown).catch(goOnWithout) ?? []
    : (await rememberedAlarms(context)).filter(({ unit }) => names.length === 0 || names.includes(unit));
  const [next_run = null] = [timer, daemon].flatMap((time) => time?.toISOString() ?? []).sort();
  return {
    ok: problems.length === 0 && alarms.length === 0 && !units.some(needsAttention),
    host: facts.host,
    source: points ? "repository" : "history",
    next_run,
    own_schedules: (await ownSchedules(context, inventory)).filter(({ unit }) =>
      names.length === 0 || names.includes(unit)
    ),
    last_run: latest ? { time: latest.run.started_at, success: latest.run.success, errors: latest.run.errors } : null,
    recovery_bundle,
    problems,
    alarms,
    units,
    replaced,
  };
}

async function ownSchedules(context: Context, inventory?: Inventory): Promise<StatusReport["own_schedules"]> {
  const standings = await standingsOf(context, await currentSchedules(context, inventory));
  const followed = standings.length > 0 && await areOwnSchedulesFollowed(context);
  return standings.map((standing) => ({
    unit: standing.unit,
    schedule: standing.schedule,
    next_run: followed ? new Date(nextOwnRun(standing, Date.now())).toISOString() : null,
  }));
}

async function replacedData({ restore }: Config, names: string[], slow: SlowFacts): Promise<StatusReport["replaced"]> {
  const records = (await listReplaced()).filter(({ unit }) => names.length === 0 || names.includes(unit));
  return await Array.fromAsync(records, async (record) => ({
    unit: record.unit,
    size_bytes: await slow.sizeOfReplaced(record),
    kept_until: expiryOf(record, restore.keep_days).toISOString(),
    in_no_point: record.expired ? record.places.map(({ work }) => work) : [],
  }));
}

/** The history, newest first. */
export async function listRuns(invocation: Invocation, filter: HistoryFilter): Promise<HistoryEntry[]> {
  const entries = await readHistory(await invocation.context(), filter);
  if (filter.id && entries.length === 0) {
    throw new Failure(`The history has no backup or run "${filter.id}"`, `"kopi-docka history" lists them.`);
  }
  return entries;
}
