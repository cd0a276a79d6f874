import { findProgram, runProgram } from "../../host/process.ts";
import { BACKUP_TIMER } from "./unit-files.ts";

/** When the timer fires next, its random delay included. Undefined if it is off, or there is no systemd. */
export async function nextTimerRun(signal: AbortSignal): Promise<Date | undefined> {
  if (!findProgram("systemctl")) return undefined;
  const args = ["show", BACKUP_TIMER, "--property=NextElapseUSecRealtime"];
  const { stdout } = await runProgram("systemctl", args, { signal, env: { TZ: "UTC", LC_ALL: "C" } });
  const [, day, time] = stdout.match(/(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d) UTC/) ?? [];
  return day ? new Date(`${day}T${time}Z`) : undefined;
}
