import { z } from "zod";
import { ExitCode, Failure, messageOf } from "../errors.ts";
import { deadline } from "../host/concurrency.ts";
import { parseJson } from "../host/files.ts";

/** The newest API whose answers these schemas were written for. An engine that refuses it gets its own oldest. */
const PREFERRED_API = "1.56";
const ANSWER_SECONDS = 60;
const PING_SECONDS = 5;

/**
 * What stands in a URL for the other end of the socket. Deno looks a name up even though the request does not go there,
 * and the name server may be a container that we have just stopped. This address is reserved, and leads nowhere.
 */
export const SOCKET_ORIGIN = "http://192.0.2.1";

const PROXY_EXCEPTIONS = ["NO_PROXY", "no_proxy"];

export interface Request {
  query?: Record<string, string | number | boolean | undefined>;
  json?: unknown;
  body?: ReadableStream<Uint8Array>;
  headers?: Record<string, string>;
  signal?: AbortSignal;
  /** How long the engine may take to begin its answer. 0 is no limit. */
  seconds?: number;
  /** Another API version than the one that was negotiated. */
  api?: string;
}

/** The engine answered, and said no. */
export class DockerError extends Failure {
  constructor(readonly status: number, message: string) {
    super(`Docker: ${message}`, `See the engine's log with "journalctl -u docker".`);
  }
}

/** The engine did not answer. The request may or may not have had its effect. */
export class EngineUnreachable extends Failure {}

const versionSchema = z.object({
  Version: z.string(),
  ApiVersion: z.string(),
  MinAPIVersion: z.string().optional(),
  Arch: z.string().optional(),
  Components: z.array(z.object({ Name: z.string() })).nullish(),
});

/** The Engine API over a Unix socket. */
export class Docker implements Disposable {
  engineVersion = "";
  /** The API that we speak with it, and the newest that it has. */
  apiVersion = "";
  newestApi = "";
  /** As Go names it, such as `amd64`. */
  architecture: string | undefined;
  isPodman = false;
  private readonly http: Deno.HttpClient;

  private constructor(readonly socket: string) {
    this.http = socketClient(socket);
  }

  static async connect(socket: string, signal?: AbortSignal): Promise<Docker> {
    const docker = new Docker(await socketName(socket));
    try {
      const version = await docker.json("GET", "/version", versionSchema, { signal, seconds: 30 });
      docker.engineVersion = version.Version;
      docker.apiVersion = negotiateVersion(version.MinAPIVersion ?? "1.12", version.ApiVersion);
      docker.newestApi = version.ApiVersion;
      docker.architecture = version.Arch;
      docker.isPodman = version.Components?.some(({ Name }) => /podman/i.test(Name)) ?? false;
      return docker;
    } catch (error) {
      docker[Symbol.dispose]();
      throw error;
    }
  }

  /** A successful answer, whose body the caller must read or cancel. */
  async request(method: string, path: string, request: Request = {}): Promise<Response> {
    const { api = this.apiVersion } = request;
    const url = new URL(`${SOCKET_ORIGIN}${api && `/v${api}`}${path}`);
    for (const [name, value] of Object.entries(request.query ?? {})) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    const seconds = request.seconds ?? ANSWER_SECONDS;
    using limit = deadline(seconds, () => new Error(`no answer within ${seconds} s`));
    let response: Response;
    try {
      response = await fetch(url, {
        method,
        client: this.http,
        headers: { "Content-Type": "application/json", "Accept-Encoding": "identity", ...request.headers },
        body: request.json === undefined ? request.body : JSON.stringify(request.json),
        signal: request.signal ? AbortSignal.any([request.signal, limit.signal]) : limit.signal,
      });
    } catch (error) {
      request.signal?.throwIfAborted();
      throw this.unreachable(error);
    }
    if (response.status < 400) return response;
    const text = await this.textOf(response);
    const said = text.startsWith("{") ? this.parse(text, z.object({ message: z.string() }), path).message : text.trim();
    throw new DockerError(response.status, said || `${method} ${path} gave status ${response.status}`);
  }

  async json<T>(method: string, path: string, schema: z.ZodType<T>, request: Request = {}): Promise<T> {
    return this.parse(await this.textOf(await this.request(method, path, request)), schema, path);
  }

  /** Undefined where there is no such object. */
  async find<T>(path: string, schema: z.ZodType<T>, request: Request = {}): Promise<T | undefined> {
    try {
      return await this.json("GET", path, schema, request);
    } catch (error) {
      if (error instanceof DockerError && error.status === 404) return undefined;
      throw error;
    }
  }

  /** After a request that got no answer: whether the engine still answers others. */
  async answers(): Promise<boolean> {
    try {
      await this.send("GET", "/_ping", { seconds: PING_SECONDS });
      return true;
    } catch (error) {
      if (error instanceof EngineUnreachable || error instanceof DockerError) return false;
      throw error;
    }
  }

  /** A request whose answer does not matter. */
  async send(method: string, path: string, request: Request = {}): Promise<void> {
    const response = await this.request(method, path, request);
    await response.arrayBuffer().catch((error: unknown) => {
      request.signal?.throwIfAborted();
      throw this.unreachable(error);
    });
  }

  [Symbol.dispose](): void {
    this.http.close();
  }

  /** An engine that dies or freezes in the middle of an answer is as unreachable as one that never began. */
  private async textOf({ body }: Response): Promise<string> {
    using limit = deadline(ANSWER_SECONDS, () => new Error(`no whole answer within ${ANSWER_SECONDS} s`));
    try {
      return await new Response(body?.pipeThrough(new TransformStream(), { signal: limit.signal })).text();
    } catch (error) {
      throw this.unreachable(error);
    }
  }

  private parse<T>(text: string, schema: z.ZodType<T>, path: string): T {
    return parseJson(text, schema, `Docker's answer to ${path}`, `Check that ${this.socket} is a Docker Engine.`);
  }

  private unreachable(cause: unknown): EngineUnreachable {
    const inner = cause instanceof Error && cause.cause ? cause.cause : cause;
    const reason = messageOf(inner).split(": ").at(-1) ?? "";
    if (/permission denied/i.test(reason)) {
      return new EngineUnreachable(
        `No permission to use Docker's socket ${this.socket}`,
        "Run it as root, with sudo.",
        {
          cause,
          exitCode: ExitCode.needsRoot,
        },
      );
    }
    return new EngineUnreachable(
      `Cannot reach the Docker engine at ${this.socket}: ${reason}`,
      `Start it with "systemctl start docker", or name its socket in docker.socket or DOCKER_HOST.`,
      { cause },
    );
  }
}

/** A unix `DOCKER_HOST` wins over the config. */
export function engineSocket(configured = "/var/run/docker.sock"): string {
  const host = Deno.env.get("DOCKER_HOST");
  return (host?.startsWith("unix://") ? host : configured).replace(/^unix:\/\//, "");
}

/** Journals are kept by socket, so /var/run/docker.sock and /run/docker.sock must be one name. */
export function socketName(socket: string): Promise<string> {
  return Deno.realPath(socket).catch(() => socket); // A request says what is wrong.
}

/** To Deno the socket is a proxy, which it would bypass for any address that NO_PROXY has when the client is made. */
export function socketClient(path: string): Deno.HttpClient {
  using hidden = new DisposableStack();
  for (const name of PROXY_EXCEPTIONS) {
    const value = Deno.env.get(name);
    if (value === undefined) continue;
    Deno.env.delete(name);
    hidden.defer(() => Deno.env.set(name, value));
  }
  return Deno.createHttpClient({ proxy: { transport: "unix", path }, poolMaxIdlePerHost: 0 });
}

/** Whether an API version, such as `1.48`, is `wanted` or a later one. */
export function isAtLeast(version: string, wanted: string): boolean {
  return version.localeCompare(wanted, "en", { numeric: true }) >= 0;
}

function negotiateVersion(oldest: string, newest: string): string {
  if (!isAtLeast(newest, PREFERRED_API)) return newest;
  return isAtLeast(PREFERRED_API, oldest) ? PREFERRED_API : oldest;
}
