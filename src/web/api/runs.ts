// The routes that show this host's runs, whoever started them, and cancel one.
import { z } from "zod";
import { ExitCode } from "../../errors.ts";
import { unlessMissing } from "../../host/files.ts";
import { FEED_ID, type FeedLine, feedPath } from "../../monitoring/feed/files.ts";
import { type Feed, readFeed, readFeedLog } from "../../monitoring/feed/reader.ts";
import { isRecordOf } from "../../monitoring/history/run.ts";
import type { PastRun } from "../../operations/reading/run-records.ts";
import { alertContext } from "../../operations/recorded-run.ts";
import { Refusal } from "../refusal.ts";
import { defineRoute, type Route, type RouteCall } from "./route.ts";
import { anyName, pageQuery } from "./schemas/common.ts";
import {
  restorePlanSchema,
  runDetailSchema,
  runListSchema,
  runResultSchema,
  type RunSummary,
  startedSchema,
  undoPlanSchema,
  updateOutcomeSchema,
} from "./schemas/runs.ts";

const SIGNALLED: number[] = [ExitCode.SIGHUP, ExitCode.SIGINT, ExitCode.SIGTERM];

export const RUN_ROUTES: Route[] = [
  defineRoute({
    method: "GET",
    path: "/runs",
    access: "read",
    summary: "This host's runs, without dry runs. Those that go on come first",
    input: z.strictObject({ unit: anyName.optional(), ...pageQuery }),
    output: runListSchema,
  }, async ({ unit, offset, limit }, call) => {
    const feeds = (await call.reader.runs.feeds()).filter(({ dry_run }) => !dry_run);
    const history = new Map((await historyOf(call)).map((run) => [run.run_id, run]));
    const told = new Set(feeds.flatMap(({ history_ids }) => history_ids));
    const runs = [
      ...await Promise.all(
        feeds.map((feed) => summaryOfFeed(feed, feed.history_ids.flatMap((id) => history.get(id) ?? []))),
      ),
      ...history.values().filter(({ run_id }) => !told.has(run_id)).map(summaryOfPast),
    ].filter(({ units }) => unit === undefined || units.some((name) => isRecordOf(name, unit)));
    const rank = ({ state }: RunSummary): number => Number(state === "running");
    runs.sort((one, other) => rank(other) - rank(one) || (one.started_at < other.started_at ? 1 : -1));
    return { total: runs.length, runs: runs.slice(offset, offset + limit) };
  }),

  defineRoute({
    method: "GET",
    path: "/runs/:id",
    access: "read",
    summary: "One run, with its progress, log and result",
    output: runDetailSchema,
  }, async (_, call) => {
    const { id } = call;
    const feed = FEED_ID.test(id) ? await readFeed(id) : undefined;
    const recorded = (await historyOf(call)).filter(({ run_id }) => (feed?.history_ids ?? [id]).includes(run_id));
    const summary = feed ? await summaryOfFeed(feed, recorded) : recorded.map(summaryOfPast)[0];
    if (!summary) throw noSuchRun();
    const output = feed?.end ? await outputOfRun(id) : null;
    const printed = <T>(row: z.ZodType<T>): T[] =>
      z.object({ units: z.array(row) }).safeParse(output).data?.units ?? [];
    const log = feed ? await readFeedLog(id) : [];
    return {
      ...summary,
      errors: recorded.flatMap(({ errors }) => errors),
      warnings: recorded.flatMap(({ warnings = [] }) => warnings),
      results: recorded.length > 0 ? recorded.flatMap(({ units }) => units) : printed(runResultSchema),
      log,
      output,
      restore_plan: restorePlanSchema.safeParse(output).data ?? null,
      undo_plan: summary.kind === "undo" && undoPlanSchema.safeParse(output).data || null,
      updates: printed(updateOutcomeSchema),
      undoable: feed ? await undoableUnits(call, feed, log) : [],
    };
  }),

  defineRoute({
    method: "POST",
    path: "/runs/:id/cancel",
    access: "operate",
    summary: "Send a run SIGTERM. It starts its containers again, and ends",
    output: startedSchema,
    status: 202,
  }, async (_, { id, reporter, request }) => {
    const feed = FEED_ID.test(id) ? await readFeed(id) : undefined;
    if (!feed) throw noSuchRun();
    const hasEnded = new Refusal(409, "That run has ended", "There is nothing to cancel.");
    if (!feed.running) throw hasEnded;
    try {
      Deno.kill(feed.pid, "SIGTERM");
    } catch (error) {
      throw error instanceof Deno.errors.NotFound ? hasEnded : error;
    }
    reporter.info(`The token ${request.caller?.id} cancels the ${feed.kind} ${id}`);
    return { id };
  }),
];

/** A run names a unit only once it has the lock, so what was replaced from then until its end is its own work. */
async function undoableUnits({ reader }: RouteCall, { units, end, dry_run }: Feed, log: FeedLine[]): Promise<string[]> {
  if (!end || dry_run) return [];
  const records = await Promise.all(units.map((unit) => reader.undoable(unit)));
  return records.flatMap((record) =>
    record && record.time <= end.time && log.some(({ unit, time }) => unit === record.unit && time <= record.time)
      ? record.unit
      : []
  );
}

/** A run that has failed on a broken config must still be seen. */
async function historyOf({ reader, invocation }: RouteCall): Promise<PastRun[]> {
  const context = await alertContext(invocation);
  return context ? await reader.runs.history(context) : [];
}

/** A command that fails before it has a result prints nothing. */
async function outputOfRun(id: string): Promise<unknown> {
  const text = await unlessMissing(Deno.readTextFile(feedPath(id, "output"))) ?? "";
  try {
    return JSON.parse(text || "null");
  } catch {
    return text;
  }
}

function noSuchRun(): Refusal {
  return new Refusal(404, "There is no such run", "The logs of the last 100 runs are kept, until the host restarts.");
}

async function summaryOfFeed(feed: Feed, recorded: PastRun[]): Promise<RunSummary> {
  const { id, kind, origin, dry_run, started_at, running, end } = feed;
  const endedAt = running ? Date.now() : end && Date.parse(end.time);
  return {
    id,
    kind,
    origin,
    dry_run,
    state: running ? "running" : !end ? "killed" : await stateByExit(id, end.exit_code),
    started_at,
    duration_seconds: endedAt === undefined ? null : (endedAt - Date.parse(started_at)) / 1000,
    units: [...new Set([...feed.units, ...recorded.flatMap(({ units }) => units.map(({ unit }) => unit))])],
    progress: running ? feed.progress : [],
  };
}

async function stateByExit(id: string, code: number): Promise<RunSummary["state"]> {
  if (code === 0) return "succeeded";
  if (SIGNALLED.includes(code)) return "cancelled";
  return z.object({ plan_changed: z.literal(true) }).safeParse(await outputOfRun(id)).success ? "outdated" : "failed";
}

function summaryOfPast({ run_id, operation, success, started_at, duration_seconds, units, due }: PastRun): RunSummary {
  return {
    id: run_id,
    kind: operation,
    origin: due ? "schedule" : null,
    dry_run: false,
    state: success ? "succeeded" : "failed",
    started_at,
    duration_seconds,
    units: [...new Set(units.map(({ unit }) => unit))],
    progress: [],
  };
}
