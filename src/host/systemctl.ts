// Other people's systemd services: which one runs a process, and stopping and starting it.
import { Failure } from "../errors.ts";
import { deadline } from "./concurrency.ts";
import { unlessMissing } from "./files.ts";
import { parentOf, programOf, readProcessFile } from "./process-table.ts";
import { findProgram, requireProgram, runProgram } from "./process.ts";

const ANSWER_SECONDS = 30;
const JOB_SECONDS = 600;
const WRAPPER = /^(docker|(ba|da|a|z)?sh|sudo|env|.*\.sh)$/;
const DEPENDENT_PROPERTIES = ["RequiredBy", "RequisiteOf", "BoundBy", "ConsistsOf"];

export interface SystemService {
  name: string;
  /** The active units that systemd stops together with it. */
  dependents: string[];
  /** What it runs in a stop and before a start, as systemd prints it. */
  commands: string[];
}

/** The system service in whose control group a process is. A user's services belong to another systemd. */
export function serviceAround(pid: number): string | undefined {
  const groups = readProcessFile(pid, "cgroup") ?? "";
  return /^\d+:(?:name=systemd)?:.*\/system\.slice\/(?:[^/\n]+\.slice\/)*([^/\n]+\.service)$/m.exec(groups)?.[1];
}

/** The service whose work this process is. One that only launched it, as cron and sshd do, does not count. */
export async function serviceRunning(pid: number): Promise<SystemService | undefined> {
  const name = serviceAround(pid);
  if (!name || name === serviceAround(Deno.pid) || !findProgram("systemctl")) return undefined;
  const properties = await showService(name, ["MainPID", "ExecStop", "ExecStopPost", "ExecStartPre"]);
  const main = Number(properties("MainPID")[0]);
  for (let process = pid; process !== main;) {
    process = parentOf(process);
    if (process <= 1 || !WRAPPER.test(programOf(process)) && !runsScript(process)) return undefined;
  }
  return {
    name,
    dependents: await dependentsOf(name),
    commands: ["ExecStop", "ExecStopPost", "ExecStartPre"].flatMap(properties),
  };
}

/** The active units that systemd stops together with it. With `uid`, here and below, it is that user's systemd. */
export async function dependentsOf(name: string, uid?: number): Promise<string[]> {
  const units = new Set([name]);
  for (const unit of units) { // Grows while it is walked.
    const found = await showService(unit, ["ActiveState", ...DEPENDENT_PROPERTIES], uid);
    if (unit !== name && !/^(active|activating|reloading)$/.test(found("ActiveState").join())) units.delete(unit);
    else DEPENDENT_PROPERTIES.flatMap(found).join(" ").split(" ").filter(Boolean).forEach((each) => units.add(each));
  }
  return [...units].slice(1);
}

/** A script's process has the script's name, and its shell as the first word. */
function runsScript(pid: number): boolean {
  return /^[^\0]*\/(ba|da|a|z)?sh\0/.test(readProcessFile(pid, "cmdline") ?? "");
}

export async function stopService(name: string, uid?: number): Promise<void> {
  await systemctl("stop", [], [name], JOB_SECONDS, uid);
}

/** Does not wait for it, because we may be a unit that it is ordered after. */
export async function startService(name: string, uid?: number): Promise<void> {
  await systemctl("start", ["--no-block"], [name], ANSWER_SECONDS, uid);
}

/** Has systemd read the unit files again, and run its generators. */
export async function reloadServices(uid?: number): Promise<void> {
  await systemctl("daemon-reload", [], [], JOB_SECONDS, uid);
}

/** Like `active` or `failed`, and `activating` also while its start is queued. */
export async function serviceState(name: string, uid?: number): Promise<string> {
  const properties = await showService(name, ["ActiveState", "Job"], uid);
  return Number(properties("Job")[0]) > 0 ? "activating" : properties("ActiveState").join();
}

export async function showService(
  name: string,
  properties: string[],
  uid?: number,
): Promise<(property: string) => string[]> {
  const text = await systemctl("show", [`--property=${properties.join(",")}`], [name], ANSWER_SECONDS, uid);
  return (property) =>
    text.split("\n").filter((line) => line.startsWith(`${property}=`)).map((line) => line.slice(property.length + 1));
}

async function systemctl(
  verb: string,
  flags: string[],
  names: string[],
  seconds: number,
  uid?: number,
): Promise<string> {
  const shown = (word: string): string =>
    ["systemctl", uid === undefined ? [] : "--user", word, names].flat().join(" ");
  const whose = uid === undefined ? "" : ` as user ${uid}`;
  const failure = (why: string): Failure =>
    new Failure(`"${shown(verb)}" failed${whose}: ${why}`, `See "${shown("status")}"${whose}.`);
  using limit = deadline(seconds, () => failure(`no answer within ${seconds} s`));
  const [program = "systemctl", ...before] = uid === undefined ? [] : await asUser(uid, failure);
  const args = [...before, verb, "--no-ask-password", ...flags, "--", ...names];
  const { code, stdout, stderr } = await runProgram(program, args, { signal: limit.signal });
  if (code !== 0) throw failure(stderr.trim() || `exit code ${code}`);
  return stdout;
}

/** A user's systemd talks only to that user, who must not get to see our environment. */
async function asUser(uid: number, failure: (why: string) => Failure): Promise<string[]> {
  const directory = `/run/user/${uid}`;
  const owner = await unlessMissing(Deno.stat(directory));
  if (!owner) throw failure(`that user's systemd does not run; see "loginctl enable-linger"`);
  const become = Deno.uid() === uid
    ? []
    : [requireProgram("setpriv"), `--reuid=${uid}`, `--regid=${owner.gid}`, "--clear-groups", "--pdeathsig=keep"];
  return ["env", "-i", "-C", "/", `XDG_RUNTIME_DIR=${directory}`, ...become, requireProgram("systemctl"), "--user"];
}
