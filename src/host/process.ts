import { Failure } from "../errors.ts";

const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/** The path of an executable on PATH or in the usual system directories. */
export function findProgram(name: string): string | undefined {
  const directories = `${Deno.env.get("PATH") ?? ""}:${SYSTEM_PATH}`.split(":").filter((path) => path.startsWith("/"));
  const candidates = name.includes("/") ? [name] : directories.map((directory) => `${directory}/${name}`);
  return candidates.find((path) => {
    try {
      const info = Deno.statSync(path);
      return info.isFile && ((info.mode ?? 0) & 0o111) !== 0;
    } catch {
      return false; // A PATH entry that we cannot search holds nothing that we could run.
    }
  });
}

/**
 * Starts a child in a process group of its own, so that Ctrl-C reaches us alone and we decide how it ends.
 * Where `setpriv` exists, the kernel kills the child when we die, unless it `mustFinish`.
 */
export function spawnChild(
  program: string,
  { mustFinish, ...options }: Deno.CommandOptions & { mustFinish?: boolean },
): Deno.ChildProcess {
  const path = requireProgram(program);
  const [command = path, ...prefix] = [...mustFinish ? [] : tether(), path];
  return new Deno.Command(command, { ...options, args: [...prefix, ...options.args ?? []], detached: true }).spawn();
}

/** Runs a program on our terminal, where it may prompt and gets Ctrl-C too. Returns its exit code. */
export async function runOnTerminal(program: string, args: string[], input?: string): Promise<number> {
  const stdin = input === undefined ? "inherit" : "piped";
  const child = new Deno.Command(requireProgram(program), { args, stdin }).spawn();
  if (input !== undefined) await feed(child, new Blob([input]).stream());
  return (await child.status).code;
}

function requireProgram(program: string): string {
  const path = findProgram(program);
  if (path) return path;
  throw new Failure(`The program "${program}" is not installed`, `Install it; "kopi-docka show-deps" helps.`);
}

let tetherPrefix: string[] | undefined;

function tether(): string[] {
  if (tetherPrefix) return tetherPrefix;
  const setpriv = findProgram("setpriv");
  const args = ["--pdeathsig", "KILL", "--"];
  const works = setpriv && new Deno.Command(setpriv, { args: [...args, "/bin/true"] }).outputSync().success;
  return tetherPrefix = works ? [setpriv, ...args] : [];
}

/** Kills a child from `spawnChild` with all that it started. */
export function killGroup(child: Deno.ChildProcess, signal: Deno.Signal = "SIGKILL"): void {
  try {
    Deno.kill(-child.pid, signal);
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
}

/** Calls `action` when the signal aborts, or at once if it has, until the result is disposed. */
export function onAbort(signal: AbortSignal | undefined, action: () => void): Disposable {
  if (signal?.aborted) action();
  signal?.addEventListener("abort", action, { once: true });
  return { [Symbol.dispose]: () => signal?.removeEventListener("abort", action) };
}

export interface ProgramResult {
  code: number;
  stdout: string;
  stderr: string;
}

/** Runs a program to its end. An abort kills its group and throws the signal's reason. */
export async function runProgram(
  program: string,
  args: string[],
  options: { signal?: AbortSignal; env?: Record<string, string>; input?: string; cwd?: string } = {},
): Promise<ProgramResult> {
  const { signal, env, input, cwd } = options;
  const stdin = input === undefined ? "null" : "piped";
  const child = spawnChild(program, { args, env, cwd, stdin, stdout: "piped", stderr: "piped" });
  using _kill = onAbort(signal, () => killGroup(child));
  const [output] = await Promise.all([
    child.output(),
    input === undefined ? undefined : feed(child, new Blob([input]).stream()),
  ]);
  signal?.throwIfAborted();
  const decoder = new TextDecoder();
  return { code: output.code, stdout: decoder.decode(output.stdout), stderr: decoder.decode(output.stderr) };
}

/**
 * Writes to a child's input and closes it. If the producer fails, the child is killed first, so that it never takes
 * the cut for the end. A child that stops reading is no error here: its exit status tells why.
 */
export async function feed(child: Deno.ChildProcess, input: AsyncIterable<Uint8Array>): Promise<void> {
  const writer = child.stdin.getWriter();
  try {
    for await (const chunk of input) if (!await accepted(writer.write(chunk))) return;
  } catch (error) {
    killGroup(child);
    await child.status;
    await accepted(writer.close());
    throw error;
  }
  await accepted(writer.close());
}

function accepted(write: Promise<void>): Promise<boolean> {
  return write.then(() => true, (error: unknown) => {
    if (error instanceof Deno.errors.BrokenPipe || error instanceof Deno.errors.BadResource) return false;
    throw error;
  });
}
