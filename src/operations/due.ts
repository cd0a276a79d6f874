// Looks at the units' own schedules, for the timer, the daemon and the backups that they start.
import type { Context } from "../context.ts";
import { giveWay } from "../journal/kept-copies.ts";
import { orWarn } from "../monitoring/announce.ts";
import {
  type OwnSchedule,
  rememberedSchedules,
  rememberSchedules,
  schedulesFollowed,
} from "../monitoring/own-schedules.ts";
import { nextOwnRun, standingsOf } from "../schedule/due.ts";
import { wouldWakeEngine } from "../schedule/systemd/installed-units.ts";
import { type LabelledHost, surveyLabels } from "../units/labels-survey.ts";
import type { Invocation } from "./invocation.ts";
import { alertContext } from "./recorded-run.ts";

/**
 * The units whose own time has come. It needs neither the lock nor the repository. With the engine away or the config
 * broken it goes by the last look, so that the backup takes place and tells of its failure.
 */
export async function dueUnits(invocation: Invocation): Promise<string[]> {
  invocation.requireRoot();
  const context = await alertContext(invocation) ?? await invocation.context();
  await orWarn(context, "The kept copies were not looked at", () => giveWay());
  if (await orWarn(context, "systemd was not asked about Docker", () => wouldWakeEngine(context.config))) return [];
  const host = await orWarn(
    context,
    "The schedules are those of the last look",
    async () => surveyLabels((await invocation.withEngine()).docker),
  );
  context.signal.throwIfAborted();
  const schedules = host ? await refreshSchedules(context, host) : await rememberedSchedules(context);
  const now = Date.now();
  const standings = await standingsOf(context, schedules);
  return standings.filter((standing) => nextOwnRun(standing, now) <= now).map(({ unit }) => unit);
}

/** The schedules on this host, which are remembered from now on. */
export async function refreshSchedules(context: Context, host: LabelledHost): Promise<OwnSchedule[]> {
  const schedules = await schedulesFollowed(context, host, await rememberedSchedules(context));
  await orWarn(context, "The schedules were not remembered", () => rememberSchedules(context, schedules));
  return schedules;
}
