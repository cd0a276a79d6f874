import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import type { Timetable } from "../config/timetable.ts";
import { messageOf } from "../errors.ts";
import type { Reporter } from "../events.ts";
import { sleep } from "../host/concurrency.ts";
import { inImage } from "../host/image.ts";
import { killGroup, onAbort, spawnChild } from "../host/process.ts";
import { selfCommand } from "../host/self.ts";
import { formatLocalTime, HOUR_MS } from "../quantities.ts";
import {
  type DaemonState,
  type HostTimes,
  readDaemonState,
  timesByInterval,
  timesBySchedule,
  writeDaemonState,
} from "./daemon-times.ts";
import { LOOK_MINUTES } from "./due.ts";
import { feedWatchdog, SUPERVISOR_VARIABLES, tellSupervisor } from "./systemd/supervisor.ts";
import { UPDATE_SERVICE } from "./systemd/unit-files.ts";

const MINUTE_MS = 60_000;
const ALERT_CHECK_MS = HOUR_MS;
const LOOK_MS = LOOK_MINUTES * MINUTE_MS;

/** Made at its first use. */
let release: (() => void) | undefined;

/** With neither an interval nor a schedule, the daemon starts no backups. */
export interface DaemonOptions {
  /** Every unit is saved this often, whatever its own schedule. */
  intervalMinutes?: number;
  /** For the units that have no schedule of their own. The others are saved by theirs. */
  schedule?: Timetable;
  /** A shell command to run in place of our own backups. */
  backupCommand?: string;
  /** The config's absolute path, where there is one. */
  config?: string;
  logLevel?: string;
  reporter: Reporter;
  signal: AbortSignal;
}

/**
 * Runs backups on time, and looks for missed ones every hour, until the signal aborts. All work is done by child
 * processes, so that the daemon holds no lock, does not grow, and reads the config anew each time.
 */
export async function runDaemon(options: DaemonOptions): Promise<void> {
  const { config, schedule, backupCommand, reporter, signal } = options;
  using _watchdog = feedWatchdog();
  using _stopping = onAbort(signal, () => tellSupervisor({ STOPPING: "1", STATUS: "Stopping" }));
  const earlier = await readDaemonState(config).catch((error) => void reporter.warning(messageOf(error)));
  const times = announceTimes(options, earlier ?? {});
  const remember = rememberer(options);
  const ownBackup = [...selfCommand(), "backup", ...schedule ? ["--scheduled"] : [], "--wait"];
  const dueBackup = [...selfCommand(), "backup", "--due", "--wait"];
  let nextLook = schedule && !backupCommand ? Date.now() : Infinity;
  let nextCheck = Date.now() + ALERT_CHECK_MS;
  let outcome = "";
  const backUp = async (command: string[]): Promise<void> => {
    tellSupervisor({ STATUS: "Backing up" });
    const { success } = await runChild("The backup", command, options);
    outcome = success ? "Last backup succeeded. " : "Last backup FAILED. ";
  };
  /** The host's backup may end in hours of replication, which must not keep the units with times of their own waiting. */
  const lookBeside = async (hasEnded: AbortSignal): Promise<void> => {
    while (Number.isFinite(nextLook) && !hasEnded.aborted) {
      await sleepUntil(lookAfter(Date.now()), hasEnded);
      if (!hasEnded.aborted && await isAnyUnitDue(options)) await runChild("The backup", dueBackup, options);
    }
  };
  tellSupervisor({ READY: "1" });
  while (!signal.aborted) {
    const now = Date.now();
    if (times && now >= times.next(now)) {
      const end = new AbortController();
      const looking = lookBeside(AbortSignal.any([signal, end.signal]));
      await backUp(backupCommand ? ["/bin/sh", "-c", backupCommand] : ownBackup);
      times.ran({ began: now, ended: Date.now(), finished: !signal.aborted });
      end.abort();
      await looking;
    } else if (now >= nextCheck) {
      if (config) await runChild("The check for missed backups", [...selfCommand(), "send-alerts"], options);
      nextCheck = Date.now() + ALERT_CHECK_MS;
    } else if (now >= nextLook || Number.isFinite(nextLook) && nextLook > now + LOOK_MS) {
      nextLook = lookAfter(now);
      if (await isAnyUnitDue(options)) await backUp(dueBackup);
      if (await isAnyUnitDue(options, "--updates")) await runChild("The update", updateCommand(), options);
    }
    const nextRun = times?.next(Date.now()) ?? Infinity;
    if (times) await remember({ ...times.state(), next_run: nextRun });
    if (signal.aborted) break;
    tellSupervisor({ STATUS: outcome + (times ? `Next backup at ${formatLocalTime(new Date(nextRun))}` : "Idle") });
    releaseMemory();
    await sleepUntil(Math.min(nextRun, nextLook, nextCheck), signal);
  }
  if (times) await remember(times.state());
  reporter.info("Stopped");
}

/** When a running daemon will next back up with this config. */
export async function nextDaemonRun(config: string): Promise<Date | undefined> {
  const { next_run = 0 } = await readDaemonState(config);
  return next_run > Date.now() ? new Date(next_run) : undefined;
}

function announceTimes(options: DaemonOptions, earlier: DaemonState): HostTimes | undefined {
  const { schedule, intervalMinutes, reporter } = options;
  if (schedule) {
    const times = timesBySchedule(schedule, earlier, Date.now());
    const next = times.next(Date.now());
    const when = `${formatLocalTime(new Date(next))} (${Temporal.Now.timeZoneId()})`;
    const first = next > Date.now() ? `next at ${when}` : `and now for ${when}, which was missed`;
    reporter.info(`Backing up by the schedule "${schedule.text}", ${first}`);
    return times;
  }
  if (intervalMinutes) {
    reporter.info(`Running a backup every ${intervalMinutes} min`);
    return timesByInterval(intervalMinutes * MINUTE_MS, earlier, Date.now());
  }
  reporter.warning(
    "The daemon starts no backups",
    "Enable kopi-docka.timer, or pass --schedule or --interval-minutes.",
  );
}

/** Writes the state when it has changed, so that an idle daemon lets the disk sleep. */
function rememberer({ config, reporter }: DaemonOptions): (state: DaemonState) => Promise<void> {
  let written = "";
  return async (state) => {
    if (JSON.stringify(state) === written) return;
    try {
      await writeDaemonState(config, state);
      written = JSON.stringify(state);
    } catch (error) {
      reporter.warning(messageOf(error));
    }
  };
}

function lookAfter(time: number): number {
  return (Math.floor(time / LOOK_MS) + 1) * LOOK_MS;
}

/** Under systemd we are confined, and an update must not be. */
function updateCommand(): string[] {
  const isService = Deno.env.has("NOTIFY_SOCKET") && !inImage;
  return isService ? ["systemctl", "start", UPDATE_SERVICE] : [...selfCommand(), "update", "--due", "--yes", "--wait"];
}

/** The config's warnings are left to the backup, or the log would have them at every look. */
async function isAnyUnitDue(options: DaemonOptions, ...flags: string[]): Promise<boolean> {
  const look = [...selfCommand(), "due", ...flags];
  const { output } = await runChild("The look for due units", look, { ...options, logLevel: "ERROR" }, "piped");
  return output.trim() !== "" && !options.signal.aborted;
}

/** Looks at the clock every minute, because timers stand still while the machine is suspended. Ends if it was set back. */
async function sleepUntil(time: number, signal: AbortSignal): Promise<void> {
  const start = Date.now();
  try {
    while (Date.now() < time && Date.now() >= start) await sleep(Math.min(time - Date.now(), MINUTE_MS), signal);
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

/** A stop is passed on and awaited, so that the child can start its containers again. */
async function runChild(
  what: string,
  [program = "", ...args]: string[],
  options: DaemonOptions,
  stdout?: "piped",
): Promise<{ success: boolean; output: string }> {
  const { config, logLevel, reporter, signal } = options;
  const inherited = Object.entries(Deno.env.toObject()).filter(([name]) => !SUPERVISOR_VARIABLES.includes(name));
  const env = {
    ...Object.fromEntries(inherited),
    ...config && { KOPI_DOCKA_CONFIG: config },
    ...logLevel && { KOPI_DOCKA_LOG_LEVEL: logLevel },
  };
  try {
    const child = spawnChild(program, { args, env, clearEnv: true, stdin: "null", stdout });
    using _stop = onAbort(signal, () => killGroup(child, "SIGTERM"));
    const [status, output] = await Promise.all([child.status, stdout ? new Response(child.stdout).text() : ""]);
    if (!status.success && !signal.aborted) {
      reporter.error(`${what} ended with ${status.signal ?? `exit ${status.code}`}`);
    }
    return { success: status.success, output };
  } catch (error) {
    reporter.error(`${what} did not start: ${messageOf(error)}`);
    return { success: false, output: "" };
  }
}

/** Gives garbage back to the system. Left alone, an idle process keeps the 30 MB that compiling the program took. */
function releaseMemory(): void {
  release ??= prepareRelease();
  release();
}

function prepareRelease(): () => void {
  setFlagsFromString("--expose-gc");
  const collect: (options: object) => void = runInNewContext("gc");
  const libc = Deno.dlopen("libc.so.6", { malloc_trim: { parameters: ["usize"], result: "i32" } });
  return () => {
    collect({ type: "major", execution: "sync", flavor: "last-resort" });
    libc.symbols.malloc_trim(0n);
  };
}
