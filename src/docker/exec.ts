import { z } from "zod";
import { Failure } from "../errors.ts";
import { sleep } from "../host/concurrency.ts";
import { unlessMissing } from "../host/files.ts";
import { randomId } from "../host/state.ts";
import type { Docker } from "./client.ts";

const HEADER_BYTES = 8;
const MARK_VARIABLE = "KOPI_DOCKA_EXEC";
const KILL_MARKED = `for process in /proc/[0-9]*; do
  if tr '\\0' '\\n' < "$process/environ" | grep -qx "$1"; then kill -KILL "\${process#/proc/}"; fi
done 2>/dev/null; true`;

const stateSchema = z.object({ Running: z.boolean(), ExitCode: z.number().nullable(), Pid: z.number() });

export interface ExecOptions {
  command: string[];
  user?: string;
  environment?: Record<string, string>;
  /** Gives the command an input that stays silent, and ends when we stop reading its output. */
  holdInput?: boolean;
  signal?: AbortSignal;
}

export interface OutputChunk {
  stream: "stdout" | "stderr";
  data: Uint8Array;
}

/** A command in a running container. Disposal kills it, with all that it started, unless it has ended. */
export class Exec implements AsyncDisposable {
  private constructor(
    private readonly docker: Docker,
    private readonly containerId: string,
    private readonly id: string,
    private readonly mark: string,
    private readonly options: ExecOptions,
  ) {}

  /** A container that is stopped or paused is a DockerError with status 409. */
  static async create(docker: Docker, containerId: string, options: ExecOptions): Promise<Exec> {
    const mark = `${MARK_VARIABLE}=${randomId()}`;
    const { Id } = await docker.json("POST", `/containers/${containerId}/exec`, z.object({ Id: z.string() }), {
      signal: options.signal,
      json: {
        Cmd: options.command,
        User: options.user,
        Env: [...Object.entries(options.environment ?? {}).map(([name, value]) => `${name}=${value}`), mark],
        AttachStdin: options.holdInput ?? false,
        AttachStdout: true,
        AttachStderr: true,
      },
    });
    return new Exec(docker, containerId, Id, mark, options);
  }

  /**
   * Starts the command, which waits while nobody reads. The engine drops what is still unread two seconds after a
   * command's end, so one whose output matters must outlive its last byte (see `holdInput`).
   */
  async *output(): AsyncGenerator<OutputChunk> {
    const { signal } = this.options;
    const response = await this.docker.request("POST", `/exec/${this.id}/start`, { json: { Detach: false }, signal });
    try {
      if (response.body) yield* demultiplex(response.body);
    } finally {
      signal?.throwIfAborted();
    }
  }

  /** Waits for the command's end, which can come after the end of its output. */
  async exitCode(): Promise<number> {
    for (let pause = 5;; pause = Math.min(pause * 2, 500)) {
      const state = await this.docker.json("GET", `/exec/${this.id}/json`, stateSchema, {
        signal: this.options.signal,
      });
      if (!state.Running && state.ExitCode !== null) return state.ExitCode;
      await sleep(pause, this.options.signal);
    }
  }

  /** The API cannot kill a command. We do it from the host, or from inside where we cannot see its processes. */
  async [Symbol.asyncDispose](): Promise<void> {
    const state = await this.docker.find(`/exec/${this.id}/json`, stateSchema);
    if (!state?.Running || await this.killFromHost(state.Pid)) return;
    const killer = await Exec.create(this.docker, this.containerId, {
      command: ["sh", "-c", KILL_MARKED, "sh", this.mark],
      user: this.options.user,
      signal: AbortSignal.timeout(30_000),
    });
    await Array.fromAsync(killer.output());
  }

  private async killFromHost(pid: number): Promise<boolean> {
    const controlGroups = await unlessMissing(Deno.readTextFile(`/proc/${pid}/cgroup`));
    if (!controlGroups?.includes(this.containerId)) return false;
    try {
      Deno.kill(-pid, "SIGKILL");
      return true;
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return false;
      throw error;
    }
  }
}

/** Splits the engine's frames: a stream byte, three zeros, a big-endian length, and that many bytes. */
export async function* demultiplex(frames: AsyncIterable<Uint8Array>): AsyncGenerator<OutputChunk> {
  const header = new Uint8Array(HEADER_BYTES);
  let headerBytes = 0;
  let remaining = 0;
  for await (let bytes of frames) {
    while (bytes.length > 0) {
      const part = bytes.subarray(0, remaining > 0 ? remaining : HEADER_BYTES - headerBytes);
      bytes = bytes.subarray(part.length);
      if (remaining > 0) {
        remaining -= part.length;
        yield { stream: header[0] === 1 ? "stdout" : "stderr", data: part };
        continue;
      }
      header.set(part, headerBytes);
      headerBytes = (headerBytes + part.length) % HEADER_BYTES;
      if (headerBytes === 0) remaining = new DataView(header.buffer).getUint32(4);
    }
  }
  if (headerBytes > 0 || remaining > 0) {
    throw new Failure("The engine cut a command's output short", `See the engine's log with "journalctl -u docker".`);
  }
}
