import { SOCKET_ORIGIN, socketClient } from "../../src/docker/client.ts";
import type { Host } from "./host.ts";
import { needTools, TOOLS } from "./tools.ts";

/** An answer in the engine's place. A Kopia that gets one is not run, and fails. */
export interface Refusal {
  status: number;
  message: string;
}

export interface Checkpoint {
  kind: "engine" | "kopia";
  /** `before` it is passed on, or `after` its effect and before the program hears of it. */
  when: "before" | "after";
  /** Like `POST /v1.41/containers/ID/stop?t=30`, or Kopia's arguments. */
  text: string;
}

const PATIENCE_MS = 180_000;

type Handler = (checkpoint: Checkpoint) => Promise<Refusal | unknown> | Refusal | unknown;

/**
 * Stands between the program and its real engine and Kopia. Every request and call waits at a checkpoint until the
 * test's handler returns, so a fault lands at an exact step with no hook in the product.
 */
export class Checkpoints implements AsyncDisposable {
  handler: Handler | undefined;
  /** Merged into the engine's answer to /version. */
  version = {};
  /** Changes the engine's answers to requests that match, as a later engine might. */
  rewrite: [RegExp, (answer) => void] | undefined;
  readonly socket: string;
  /** Makes the program use this engine socket. */
  readonly env: Record<string, string>;
  /** Also makes its Kopia calls wait. Volume holders cannot run that Kopia. */
  readonly envWithKopia: Record<string, string>;
  private readonly engine: Deno.HttpClient;
  private readonly server: Deno.HttpServer<Deno.UnixAddr>;

  private constructor(host: Host) {
    this.socket = `${host.shared}/checkpoints.sock`;
    this.env = { DOCKER_HOST: `unix://${this.socket}` };
    this.envWithKopia = { ...this.env, KOPI_DOCKA_KOPIA: `${host.shared}/kopia` };
    this.engine = engineClient(host);
    const onError = (error: unknown) => Response.json({ message: String(error) }, { status: 502 });
    this.server = Deno.serve({ path: this.socket, onListen() {}, onError }, (request) => this.serve(request));
  }

  static async start(host: Host): Promise<Checkpoints> {
    await needTools("kopia");
    const checkpoints = new Checkpoints(host);
    const script = `#!/bin/sh
reach() { curl -fsS --unix-socket ${checkpoints.socket} --data-raw "$2" "http://kopia/$1" </dev/null >&2; }
reach before "$*" || exit 1
setpriv --pdeathsig KILL ${TOOLS}/bin/kopia "$@"
status=$?
reach after "$*" || exit 1
exit $status
`;
    await host.writeFile(`${host.shared}/kopia`, script, 0o755);
    return checkpoints;
  }

  /** Runs `action` at the next checkpoint that matches, and at no other. Resolves when it has. */
  once(when: Checkpoint["when"], pattern: RegExp, action: () => unknown): Promise<void> {
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    const timer = setTimeout(() => reject(new Error(`No checkpoint ${when} ${pattern}`)), PATIENCE_MS);
    this.handler = (checkpoint) => {
      if (checkpoint.when !== when || !pattern.test(checkpoint.text)) return;
      this.handler = undefined;
      clearTimeout(timer);
      const done = Promise.try(action);
      done.then(() => resolve(), reject);
      return done;
    };
    return promise;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.handler = undefined;
    this.engine.close();
    await this.server.shutdown();
  }

  private async serve(request: Request): Promise<Response> {
    const { hostname, pathname, search } = new URL(request.url);
    const body = await request.bytes();
    const reach = async (checkpoint: Checkpoint) => {
      const { status, message } = await this.handler?.(checkpoint) as Refusal ?? {};
      return status ? Response.json({ message }, { status }) : undefined;
    };
    if (request.headers.get("host") === "kopia" || hostname === "kopia") {
      const when = pathname.slice(1) as Checkpoint["when"];
      return await reach({ kind: "kopia", when, text: new TextDecoder().decode(body) }) ?? new Response();
    }
    const text = `${request.method} ${pathname}${search}`;
    const refusal = await reach({ kind: "engine", when: "before", text });
    if (refusal) return refusal;
    // The real engine is asked in its own version, whatever version the program was made to speak. libpod needs one.
    const answer = await fetch(`${SOCKET_ORIGIN}${pathname.replace(/^\/v[\d.]+(?=\/(?!libpod))/, "")}${search}`, {
      client: this.engine,
      method: request.method,
      headers: {
        "Content-Type": request.headers.get("Content-Type") ?? "",
        "X-Registry-Auth": request.headers.get("X-Registry-Auth") ?? "",
        "Accept-Encoding": "identity",
      },
      body: body.length > 0 ? body : undefined,
    });
    const content = await answer.bytes();
    if (pathname === "/version") {
      return Response.json({ ...JSON.parse(new TextDecoder().decode(content)), ...this.version });
    }
    if (this.rewrite?.[0].test(text)) {
      const parsed = JSON.parse(new TextDecoder().decode(content));
      this.rewrite[1](parsed);
      return Response.json(parsed);
    }
    return await reach({ kind: "engine", when: "after", text }) ??
      new Response(content.length > 0 ? content : null, answer);
  }
}

/** The host's engine as the test reaches it, without the cost of the Docker CLI. */
export function engineClient(host: Host): Deno.HttpClient {
  return socketClient(host.path("/run/docker.sock"));
}
