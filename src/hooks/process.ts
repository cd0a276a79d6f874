// Runs a hook's command, on the host or in a container.
import type { Docker } from "../docker/client.ts";
import { Exec, type OutputChunk } from "../docker/exec.ts";
import { Failure } from "../errors.ts";
import { killGroup, onAbort, runProgram, spawnChild } from "../host/process.ts";

/** All that a host hook inherits. Our own environment may hold the storage's keys. */
const INHERITED = /^(PATH|HOME|USER|LOGNAME|LANG|LANGUAGE|LC_\w+|TZ|TMPDIR|DOCKER_HOST|SSL_CERT_(FILE|DIR))$/;
/** How long a finished hook's output may stay open, held by something that it left in the background. */
const OUTPUT_GRACE_MS = 1000;

export interface HookProcess {
  command: string[];
  user?: string;
  environment: Record<string, string>;
  /** Its abort kills the process group. */
  signal: AbortSignal;
  onOutput(chunk: OutputChunk): void;
}

interface Account {
  uid: number;
  gid: number;
  environment: Record<string, string>;
}

/** Returns the exit code. */
export async function runOnHost({ command, user, environment, signal, onOutput }: HookProcess): Promise<number> {
  const [program = "", ...args] = command;
  const inherited = Object.entries(Deno.env.toObject()).filter(([name]) => INHERITED.test(name));
  const account = user === undefined ? undefined : await findAccount(user);
  const child = spawnChild(program, {
    args,
    uid: account?.uid,
    gid: account?.gid,
    clearEnv: true,
    env: { ...Object.fromEntries(inherited), ...account?.environment, ...environment },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  });
  return await followOutput(child, signal, onOutput);
}

/** Hands on the output of a child until it ends, or `signal` kills its group. Returns the exit code. */
export async function followOutput(
  child: Deno.ChildProcess,
  signal: AbortSignal,
  onOutput: HookProcess["onOutput"],
): Promise<number> {
  const stopReading = new AbortController();
  const reading = Promise.all((["stdout", "stderr"] as const).map(async (stream) => {
    const reader = child[stream].getReader();
    using _stop = onAbort(stopReading.signal, () => void reader.cancel());
    for (let next = await reader.read(); !next.done; next = await reader.read()) onOutput({ stream, data: next.value });
  }));
  using _kill = onAbort(signal, () => killGroup(child));
  const { code } = await child.status;
  const grace = setTimeout(() => stopReading.abort(), OUTPUT_GRACE_MS);
  await reading.finally(() => clearTimeout(grace));
  signal.throwIfAborted();
  return code;
}

/** Returns the exit code. */
export async function runInContainer(docker: Docker, containerId: string, process: HookProcess): Promise<number> {
  await using exec = await Exec.create(docker, containerId, process);
  for await (const chunk of exec.output()) process.onOutput(chunk);
  return await exec.exitCode();
}

export async function findAccount(user: string): Promise<Account> {
  const account = await lookUpAccount(user);
  if (account) return account;
  throw new Failure(`The hook's user "${user}" does not exist on this host`, "Create the user, or correct the config.");
}

export async function lookUpAccount(user: string): Promise<Account | undefined> {
  const { code, stdout } = await runProgram("getent", ["passwd", "--", user]);
  if (code !== 0) return undefined;
  const [name = "", , uid, gid, , home = "/"] = stdout.split(":");
  return { uid: Number(uid), gid: Number(gid), environment: { USER: name, LOGNAME: name, HOME: home } };
}
