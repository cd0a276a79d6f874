// Drills units one at a time, and gives way to backups and restores.
import { readEnvFile } from "../../config/text-file.ts";
import { drillPoint, type DrillReport, GaveWay } from "../../drill/run.ts";
import { beginJournal } from "../../journal/resume.ts";
import { historyName } from "../../monitoring/history/run.ts";
import { listPoints } from "../../points/catalog.ts";
import type { UnitResult } from "../../units/result.ts";
import { type Invocation, type Listener, URGENT_COMMANDS } from "../invocation.ts";
import { choosePoints } from "../point-choice.ts";
import { recordedRun, type RunRecord } from "../recorded-run.ts";

/** A unit that takes longer than the time between two backups would never be done, so its next try keeps them waiting. */
const TRIES_THAT_GIVE_WAY_TO_BACKUPS = 2;

export interface DrillRequest {
  units: string[];
  at?: string;
  host?: string;
  replica?: string;
  check?: string;
  checkIn?: string;
  envFile?: string;
  wait?: boolean;
}

export type DrillRow = UnitResult & DrillReport;

export interface Drills {
  success: boolean;
  units: DrillRow[];
}

/** What outlasts a turn with the locks. */
interface Course {
  record: RunRecord;
  rows: DrillRow[];
  /** By unit. */
  tries: Map<string, number>;
}

/** Proves that points restore: starts each in a sandbox, waits for health, and removes it. */
export function drill(invocation: Invocation, request: DrillRequest, listener: Listener<Drills> = {}): Promise<Drills> {
  return recordedRun(invocation, "drill", async (record) => {
    const course: Course = { record, rows: [], tries: new Map() };
    for (let { wait } = request;; wait = true) {
      await invocation.lock(wait);
      const end = await takeTurn(invocation, request, course);
      if (end !== "gave way") {
        const drills = { success: end === "done" && course.rows.every((row) => row.success), units: course.rows };
        listener.onResult?.(drills);
        return drills;
      }
      invocation.locks.release("host", "upkeep");
    }
  });
}

/** Drills the units that have no verdict yet. Their points are chosen anew, because a backup may have pruned them. */
async function takeTurn(
  invocation: Invocation,
  request: DrillRequest,
  { record, rows, tries }: Course,
): Promise<"done" | "cut short" | "gave way"> {
  const { units, at, replica, check, checkIn } = request;
  const asked = new AbortController();
  using _listening = invocation.locks.listen((asker) => {
    if (!asked.signal.aborted) invocation.reporter.info(`Giving way to another run, to go on after it: ${asker}`);
    asked.abort(new GaveWay());
  });
  const engine = await invocation.withEngine();
  await using guard = await beginJournal(engine);
  const opened = { ...engine, ...await invocation.withRepository(replica) };
  const { repository, signal } = opened;
  const host = request.host ?? repository.host;
  const points = await choosePoints(opened, await listPoints(repository, signal), { host, units, at });
  const options = {
    overrides: { ...check && { check }, ...checkIn && { check_in: checkIn } },
    secrets: await readEnvFile(request.envFile),
  };
  const context = { ...opened, signal: AbortSignal.any([signal, asked.signal]) };
  for (const point of points.filter(({ unit }) => !rows.some((row) => row.unit === unit))) {
    if (signal.aborted || guard.journal.state.restore) return "cut short";
    if (asked.signal.aborted) return "gave way";
    const earlier = tries.get(point.unit) ?? 0;
    tries.set(point.unit, earlier + 1);
    const isLastTry = earlier >= TRIES_THAT_GIVE_WAY_TO_BACKUPS;
    if (isLastTry) opened.reporter.info(`The drill of ${point.unit} has given way twice, so backups now wait for it`);
    invocation.locks.giveWayTo(URGENT_COMMANDS.filter((command) => !isLastTry || command !== "backup"));
    try {
      const { result, report } = await drillPoint(context, guard.journal, point, options);
      // Another host's unit must not vouch for, or raise the alarm about, a namesake on this one.
      const unit = host === repository.host ? result.unit : `${host}/${result.unit}`;
      record.units.push({ ...result, unit: historyName(unit, replica) });
      rows.push({ ...result, ...report });
    } catch (error) {
      if (error instanceof GaveWay) return "gave way";
      throw error;
    }
  }
  return "done";
}
