// Runs the web page's server on a host, and calls it from there with curl.
import assert from "node:assert/strict";
import type { Host } from "./host.ts";
import type { HostProcess, RunOptions } from "./process.ts";
import { waitFor } from "./wait.ts";

export const WEB_ORIGIN = "http://127.0.0.1:8790";

export interface Reply {
  status: number;
  headers: Record<string, string | undefined>;
  text: string;
}

export interface Asking {
  method?: string;
  token?: string;
  /** An object is sent as JSON. */
  body?: object | string;
  headers?: string[];
  /** More of curl's flags. */
  flags?: string[];
}

export async function ask(host: Host, url: string, { method, token, body, headers = [], flags = [] }: Asking = {}) {
  const lines = [...headers, ...token === undefined ? [] : [`Authorization: Bearer ${token}`]];
  const { stdout, stderr } = await host.start([
    ...["curl", "--silent", "--show-error", "--path-as-is", "--write-out", "%{stderr}%{http_code} %{header_json}"],
    ...method ? ["--request", method] : [],
    ...body === undefined ? [] : ["--data-binary", "@-", "--header", "Content-Type: application/json"],
    ...lines.flatMap((line) => ["--header", line]),
    ...flags,
    url.startsWith("/") ? WEB_ORIGIN + url : url,
  ], { input: typeof body === "object" ? JSON.stringify(body) : body }).succeeded();
  const all = Object.entries<string[]>(JSON.parse(stderr.slice(4))).map(([name, values]) => [name, values.join()]);
  return { status: parseInt(stderr), headers: Object.fromEntries(all), text: stdout } as Reply;
}

export async function newToken(host: Host, role: "read" | "operate"): Promise<string> {
  return (await host.json(["web-token", "--role", role])).token;
}

export async function startWeb(host: Host, flags: string[] = [], options: RunOptions = {}): Promise<HostProcess> {
  const server = host.spawn(["web", ...flags], { timeoutSeconds: Infinity, ...options });
  await server.waitForOutput("Serving");
  return server;
}

export function apiPath(route: string, query: Record<string, string | number> = {}): string {
  const text = String(new URLSearchParams(query as Record<string, string>));
  return `/api/v1${route}${text && `?${text}`}`;
}

/** Calls that must succeed, with one token. */
export class Api {
  constructor(private readonly host: Host, readonly token: string) {}

  async get(route: string, query?: Record<string, string | number>) {
    const { status, text } = await ask(this.host, apiPath(route, query), { token: this.token });
    assert.equal(status, 200, text);
    return JSON.parse(text);
  }

  /** Returns the run's id. */
  async start(route: string, body: object = {}): Promise<string> {
    const { status, text } = await ask(this.host, apiPath(route), { token: this.token, body });
    assert.equal(status, 202, text);
    return JSON.parse(text).id;
  }

  ended(id: string) {
    return waitFor(async () => {
      const run = await this.get(`/runs/${id}`);
      return run.state !== "running" && run;
    }, `the end of run ${id}`);
  }

  async run(route: string, body?: object) {
    return await this.ended(await this.start(route, body));
  }

  /** Saves a download on the host, and returns its headers. */
  async download(query: Record<string, string>, target: string): Promise<Reply["headers"]> {
    const flags = ["--output", target];
    const { status, headers } = await ask(this.host, apiPath("/download", query), { token: this.token, flags });
    assert.equal(status, 200, status === 200 ? "" : await this.host.readFile(target));
    return headers;
  }
}
