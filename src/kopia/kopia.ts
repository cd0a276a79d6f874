import type { z } from "zod";
import type { Reporter } from "../events.ts";
import { parseJson } from "../host/files.ts";
import { kopiaPath } from "../host/installation.ts";
import { endOf, feed, killGroup, onAbort, outputOf, spawnChild } from "../host/process.ts";
import { KopiaError, KopiaStalled } from "./kopia-error.ts";
import { StallGuard } from "./stall-guard.ts";

export interface Connection {
  configFile: string;
  password: string;
  /** Variables that the storage needs, such as credentials. */
  environment: Record<string, string>;
  /** Kopia is killed after this long without progress. */
  stallSeconds: number;
  /** A server of ours, whose work counts as progress too. */
  serverPid?: number;
}

export interface RunOptions {
  signal?: AbortSignal;
  /** If this throws, Kopia is killed before its input closes, so that no truncated snapshot is saved. */
  input?: AsyncIterable<Uint8Array>;
  environment?: Record<string, string>;
  /** Gets each line of Kopia's standard error, progress included. */
  onLine?: (line: string) => void;
  onStart?: (pid: number) => void;
  /** Kopia goes on even if we are killed. */
  mustFinish?: boolean;
}

export interface KopiaResult {
  stdout: string;
  stderr: string;
  /** Set when Kopia did not exit 0. */
  error?: KopiaError;
}

const STDERR_LINES_KEPT = 200;

/** The one door to the Kopia process. */
export class Kopia {
  constructor(readonly connection: Connection, private readonly reporter: Reporter) {}

  /** Standard output of a command that must succeed. */
  async run(args: string[], options: RunOptions = {}): Promise<string> {
    const { stdout, error } = await this.attempt(args, options);
    if (error) throw error;
    return stdout;
  }

  async json<T>(args: string[], schema: z.ZodType<T>, options: RunOptions = {}): Promise<T> {
    return parseKopiaJson(await this.run(args, options), schema);
  }

  /** For commands whose output matters even when they exit 1. Aborts and stalls still throw. */
  async attempt(args: string[], options: RunOptions = {}): Promise<KopiaResult> {
    const decoder = new TextDecoder();
    const output = this.execute(args, options);
    let stdout = "";
    for (let step = await output.next();; step = await output.next()) {
      if (step.done) return { stdout, ...step.value };
      stdout += decoder.decode(step.value, { stream: true });
    }
  }

  /** Standard output as it comes. Throws at the end if Kopia failed; leaving early kills it. */
  async *stream(args: string[], options: RunOptions = {}): AsyncGenerator<Uint8Array> {
    const { error } = yield* this.execute(args, options);
    if (error) throw error;
  }

  /** Kopia with these arguments, for a front end that hands it to the user. */
  async command(args: string[], options: Deno.CommandOptions): Promise<Deno.Command> {
    return new Deno.Command(await kopiaPath(), { ...this.commandOptions(args), ...options });
  }

  private async *execute(args: string[], options: RunOptions): AsyncGenerator<Uint8Array, Omit<KopiaResult, "stdout">> {
    options.signal?.throwIfAborted();
    const name = args.slice(0, 2).filter((word) => /^[a-z][a-z-]*$/.test(word)).join(" ");
    const startedAt = performance.now();
    const child = spawnChild(await kopiaPath(), {
      ...this.commandOptions(args, options.environment),
      mustFinish: options.mustFinish,
      stdin: options.input ? "piped" : "null",
      stdout: "piped",
      stderr: "piped",
    });
    // Always SIGKILL: on SIGTERM, Kopia saves a tagged, partial snapshot and exits 0.
    const stop = new AbortController();
    using _kill = onAbort(stop.signal, () => killGroup(child));
    using _abort = onAbort(options.signal, () => stop.abort(options.signal?.reason));
    options.onStart?.(child.pid);
    const { stallSeconds, serverPid } = this.connection;
    const onStall = (): void => stop.abort(new KopiaStalled(name, stallSeconds));
    using guard = new StallGuard(child.pid, stallSeconds, onStall, serverPid);
    const stderr = collectLines(outputOf(child, "stderr"), options.onLine);
    const fail = (error: unknown): void => stop.abort(error);
    const fed = options.input && feed(child, produced(options.input, guard, fail)).catch(fail);
    let drained = false;
    try {
      yield* guard.handingOn(outputOf(child, "stdout"));
      drained = true;
    } finally {
      if (!drained) stop.abort();
      await Promise.all([endOf(child), stderr]);
      this.reporter.debug(`kopia ${name}: ${Math.round(performance.now() - startedAt)} ms`);
    }
    const status = await endOf(child);
    if (status.success) await fed;
    stop.signal.throwIfAborted();
    return { stderr: await stderr, error: status.success ? undefined : new KopiaError(name, await stderr, status) };
  }

  private commandOptions(args: string[], extra: Record<string, string> = {}): Deno.CommandOptions {
    const inherited = Object.entries(Deno.env.toObject()).filter(([name]) => !name.startsWith("KOPIA_"));
    const { configFile, password, environment } = this.connection;
    return {
      args: ["--config-file", configFile, "--no-auto-maintenance", "--disable-file-logging", "--disable-content-log"]
        .concat("--no-persist-credentials", args),
      clearEnv: true,
      env: {
        ...Object.fromEntries(inherited),
        ...environment,
        KOPIA_PASSWORD: password,
        KOPIA_CHECK_FOR_UPDATES: "false",
        // Kopia would end even a read by writing a log into the repository, and wait for the disk to have it.
        KOPIA_DISABLE_REPOSITORY_LOG: String(args.slice(0, 2).includes("show")),
        ...extra,
      },
    };
  }
}

export function parseKopiaJson<T>(text: string, schema: z.ZodType<T>): T {
  return parseJson(text, schema, "Kopia's answer", "Unset KOPI_DOCKA_KOPIA to use the built-in Kopia.");
}

/** Its failure is known before Kopia dies of it. */
async function* produced(
  input: AsyncIterable<Uint8Array>,
  guard: StallGuard,
  onFailure: (error: unknown) => void,
): AsyncGenerator<Uint8Array> {
  try {
    yield* guard.awaiting(input);
  } catch (error) {
    onFailure(error);
    throw error;
  }
}

async function collectLines(stream: AsyncIterable<Uint8Array>, onLine?: (line: string) => void): Promise<string> {
  const decoder = new TextDecoder();
  const kept: string[] = [];
  let rest = "";
  for await (const chunk of stream) {
    const lines = (rest + decoder.decode(chunk, { stream: true })).split(/[\r\n]+/);
    rest = lines.pop() ?? "";
    for (const line of lines) {
      onLine?.(line);
      if (kept.push(line) > STDERR_LINES_KEPT) kept.shift();
    }
  }
  return [...kept, rest].join("\n");
}
