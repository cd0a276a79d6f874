// Turns the flags of `web` into what the server listens on.
import { isIP } from "node:net";
import { Failure, messageOf, UsageError } from "../errors.ts";

export interface ListenOptions {
  listen: string;
  tlsCert?: string;
  tlsKey?: string;
}

export interface Listening {
  hostname: string;
  port: number;
  tls?: { cert: string; key: string };
}

export async function planListening({ listen, tlsCert, tlsKey }: ListenOptions): Promise<Listening> {
  const [, host = "", port = ""] = /^(?:\[?(.+?)\]?:)?(\d{1,5})$/.exec(listen.trim()) ?? [];
  const hostname = host === "" || host === "localhost" ? "127.0.0.1" : host;
  if (port === "" || Number(port) > 65_535 || !isIP(hostname)) {
    throw new UsageError(`"${listen}" is no address to listen on`, "Write it like 127.0.0.1:8790, or [::]:8790.");
  }
  if (!tlsCert !== !tlsKey) {
    throw new UsageError("TLS takes a certificate and its key", "Pass --tls-cert and --tls-key.");
  }
  const tls = tlsCert && tlsKey ? { cert: await readPem(tlsCert), key: await readPem(tlsKey) } : undefined;
  return { hostname, port: Number(port), tls };
}

export function staysOnHost({ hostname }: Listening): boolean {
  return hostname.startsWith("127.") || hostname === "::1";
}

export function addressOf({ hostname, tls }: Listening, port: number): string {
  return `${tls ? "https" : "http"}://${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}/`;
}

function readPem(path: string): Promise<string> {
  return Deno.readTextFile(path).catch((cause: unknown) => {
    throw new Failure(`Cannot read ${path}: ${messageOf(cause)}`, "Name a PEM file.", { cause });
  });
}
