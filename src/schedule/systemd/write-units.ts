import { homedir } from "node:os";
import { join, resolve } from "node:path";
import type { Timetable } from "../../config/timetable.ts";
import type { Context } from "../../context.ts";
import { Docker, engineSocket } from "../../docker/client.ts";
import { UsageError } from "../../errors.ts";
import { unlessMissing, writeAtomically } from "../../host/files.ts";
import { findProgram, runProgram } from "../../host/process.ts";
import { selfCommand } from "../../host/self.ts";
import { orWarn } from "../../monitoring/announce.ts";
import { surveyHost } from "../../units/survey.ts";
import { planBootOrder } from "./boot-order.ts";
import { planHardening } from "./hardening.ts";
import { readInstalledUnit } from "./installed-units.ts";
import { BACKUP_TIMER, DAEMON_SERVICE, unitFiles, WEB_SERVICE } from "./unit-files.ts";

const DEFAULT_CALENDAR = "*-*-* 02:00:00";

/** A schedule that is not given stays as the files in the directory have it. */
export interface WriteUnitsOptions {
  outputDir: string;
  onCalendar?: string;
  verifyOnCalendar?: string;
  drillOnCalendar?: string;
  /** For the daemon. Either replaces the other. */
  intervalMinutes?: number;
  schedule?: Timetable;
  /** Once written, the page's service is written anew each time. */
  web?: boolean;
}

/** Returns the names of the files. One that is replaced by other content is kept as NAME.bak. */
export async function writeUnits(context: Context, options: WriteUnitsOptions): Promise<string[]> {
  const { config, signal } = context;
  const installed = async (name: string, key: string): Promise<string[]> =>
    (await readInstalledUnit(options.outputDir, name, { dropIns: false }))?.get(key) ?? [];
  const calendar = async (given: string | undefined, timer: string): Promise<string[]> =>
    given === undefined ? await installed(timer, "OnCalendar") : [await checkedCalendar(given)];
  const backup = await calendar(options.onCalendar, BACKUP_TIMER);
  const calendars = {
    backup: backup.length > 0 ? backup : [DEFAULT_CALENDAR],
    verify: await calendar(options.verifyOnCalendar, "kopi-docka-verify.timer"),
    drill: await calendar(options.drillOnCalendar, "kopi-docka-drill.timer"),
  };
  const daemon = options.intervalMinutes || options.schedule
    ? { intervalMinutes: options.intervalMinutes, schedule: options.schedule?.text.replace(/\s+/g, " ") }
    : daemonTimesIn((await installed(DAEMON_SERVICE, "ExecStart"))[0] ?? "");

  const socket = engineSocket(config.docker.socket);
  const inventory = await orWarn(context, "The units know no bind sources", async () => {
    using docker = await Docker.connect(socket, signal);
    return await surveyHost(docker);
  });
  const environment: Record<string, string> = { HOME: homedir() };
  // `resume` reads no config, so it learns of another engine from here.
  if (socket !== "/var/run/docker.sock") {
    environment.DOCKER_HOST = `unix://${socket}`;
  }
  for (const name of ["KOPI_DOCKA_STATE_DIR", "KOPI_DOCKA_KOPIA"]) {
    const value = Deno.env.get(name);
    if (value) environment[name] = name.endsWith("_DIR") || value.includes("/") ? resolve(value) : value;
  }
  const program = selfCommand();
  const hardening = await planHardening(context, [...program, socket, environment.KOPI_DOCKA_KOPIA ?? ""], inventory);
  const bootOrder = await planBootOrder(context, socket, inventory);
  const files = unitFiles({
    program,
    configPath: config.path,
    environment,
    hardening,
    bootOrder,
    calendars,
    web: options.web || (await installed(WEB_SERVICE, "ExecStart")).length > 0,
    ...daemon,
  });
  for (const [name, content] of files) {
    const path = join(options.outputDir, name);
    const earlier = await unlessMissing(Deno.readTextFile(path));
    if (earlier && earlier !== content) await writeAtomically(`${path}.bak`, earlier);
    await writeAtomically(path, content, 0o644);
  }
  return [...files.keys()];
}

function daemonTimesIn(command: string): { intervalMinutes: number; schedule?: string } {
  const [, quoted, plain] = command.match(/ --schedule[= ](?:"([^"]*)"|(\S+))/) ?? [];
  return {
    intervalMinutes: Number(command.match(/--interval-minutes[= ]([\d.]+)/)?.[1] ?? 0),
    schedule: quoted ?? plain,
  };
}

async function checkedCalendar(calendar: string): Promise<string> {
  const analyzer = findProgram("systemd-analyze");
  const plausible = /^[\w*][\w *:.,~/+-]*$/.test(calendar);
  if (plausible && (!analyzer || (await runProgram(analyzer, ["calendar", calendar])).code === 0)) return calendar;
  throw new UsageError(`"${calendar}" is not a systemd calendar time`, `Write it like "03:30" or "Sun 04:00".`);
}
