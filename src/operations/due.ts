// Looks at the units' own schedules, for the timer, the daemon and the backups that they start.
import { unitsElsewhere } from "../change/move/record.ts";
import type { EngineContext } from "../context.ts";
import { orWarn } from "../monitoring/announce.ts";
import { type OwnSchedule, rememberedSchedules, rememberSchedules, schedulesOn } from "../monitoring/own-schedules.ts";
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
  if (await orWarn(context, "systemd was not asked about Docker", () => wouldWakeEngine(context.config))) return [];
  const found = await orWarn(context, "The schedules are those of the last look", async () => {
    const { docker } = await invocation.withEngine();
    return await refreshSchedules({ ...context, docker }, await surveyLabels(docker));
  });
  context.signal.throwIfAborted();
  const schedules = found ?? await rememberedSchedules(context);
  const now = Date.now();
  const standings = await standingsOf(context, schedules);
  return standings.filter((standing) => nextOwnRun(standing, now) <= now).map(({ unit }) => unit);
}

/** The schedules on this host, which are remembered from now on. */
export async function refreshSchedules(context: EngineContext, host: LabelledHost): Promise<OwnSchedule[]> {
  const moved = await unitsElsewhere(context.docker.socket, host);
  const schedules = schedulesOn(host, context.config, await rememberedSchedules(context), Date.now()).filter((
    { unit },
  ) => !moved.has(unit));
  await orWarn(context, "The schedules were not remembered", () => rememberSchedules(context, schedules));
  return schedules;
}
