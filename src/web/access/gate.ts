// The one gate. Every request passes it before any routing, and what it does not know to be open needs `operate`.
import { parse, serialize } from "hono/utils/cookie";
import { shortHash } from "../../host/state.ts";
import { Refusal } from "../refusal.ts";
import type { TokenAttempts } from "./attempts.ts";
import { SESSION_MS, type SessionSecrets, tokenOfSession } from "./sessions.ts";
import type { Site } from "./site.ts";
import type { TokenInfo } from "./tokens.ts";

const METHODS = ["GET", "HEAD", "POST", "DELETE"];
const LONGEST_URL = 16_384;
const LARGEST_BODY = 16_384;
const BODY_MS = 5000;

export const KEY_HEADER = "X-Session-Key";

export type RouteAccess = "open" | TokenInfo["role"];

/** A request that has passed. */
export interface Admitted {
  /** With a path that begins at our own root. */
  url: URL;
  body: string;
  address: string;
  /** Undefined on an open route. */
  caller?: TokenInfo;
  session?: SessionSecrets;
  /** A Set-Cookie value. Without a secret, it ends the cookie. */
  cookieFor(secret?: string): string;
}

export class Gate {
  constructor(
    private readonly site: Site,
    private readonly attempts: TokenAttempts,
    /** Undefined for what is no route. */
    private readonly accessOf: (method: string, path: string) => RouteAccess | undefined,
  ) {}

  /** Throws a `Refusal`, or gives a redirect, for all that may not pass. */
  async admit(request: Request, address: string): Promise<Admitted | Response> {
    const { method, headers } = request;
    if (request.url.length > LONGEST_URL) throw new Refusal(414, "The address is too long", "Ask for less.");
    const url = URL.parse(request.url);
    if (!url) throw new Refusal(400, "The address is malformed", "Mend its host.");
    if (!METHODS.includes(method)) {
      throw new Refusal(405, "No route takes that method", "Use GET, POST or DELETE.", { Allow: METHODS.join(", ") });
    }
    const path = this.site.withoutPrefix(url.pathname);
    this.site.requireOwn(url, headers, path.startsWith("/api/"));
    if (path === "") return new Response(null, { status: 308, headers: { Location: `${url.pathname}/` } });
    url.pathname = path;

    // Two servers on one host, as behind two tunnels, must not overwrite each other's cookie.
    const cookieName = `kopi-docka-${shortHash(url.host).slice(0, 8)}`;
    const secure = (headers.get("Origin") ?? url.origin).startsWith("https:");
    // With no Path, it goes only to where the login came from: /api/v1, under whatever sub-path.
    const cookieFor = (secret = ""): string =>
      serialize(cookieName, secret, {
        httpOnly: true,
        sameSite: "Strict",
        secure,
        maxAge: secret ? SESSION_MS / 1000 : 0,
      });

    const access = this.accessOf(method, url.pathname);
    const identity = access === "open" ? {} : await this.identify(request, url, cookieName, address);
    if (access !== "open" && access !== "read" && identity.caller?.role !== "operate") {
      const hint = `Use one from "kopi-docka web-token --role operate".`;
      throw new Refusal(403, "This token may only read", hint);
    }
    if (access === undefined) throw new Refusal(404, "There is no such route", "/api/v1/openapi.json lists them.");
    return { url, address, ...identity, cookieFor, body: await readBody(request) };
  }

  private async identify(
    { method, headers }: Request,
    url: URL,
    cookieName: string,
    address: string,
  ): Promise<Pick<Admitted, "caller" | "session">> {
    // Any other kind of Authorization is a proxy's own.
    const bearer = /^Bearer +(.*)$/i.exec(headers.get("Authorization") ?? "")?.[1];
    const cookie = parse(headers.get("Cookie") ?? "", cookieName)[cookieName];
    // A link cannot carry a header.
    const key = headers.get(KEY_HEADER) ?? (method === "GET" ? url.searchParams.get("key") : null);
    url.searchParams.delete("key");
    const session = cookie && key ? { cookie, key } : undefined;
    const caller = session && await tokenOfSession(session);
    if (caller) return { caller, session };
    if (bearer !== undefined) return { caller: await this.attempts.check(bearer, address) };
    throw new Refusal(
      401,
      "This needs a login",
      `Send "Authorization: Bearer" with a token from "kopi-docka web-token".`,
    );
  }
}

async function readBody({ body, headers }: Request): Promise<string> {
  const tooLarge = (): Refusal => new Refusal(413, "The request is too large", `The limit is ${LARGEST_BODY} bytes.`);
  if (Number(headers.get("Content-Length")) > LARGEST_BODY) throw tooLarge();
  if (!body) return "";
  const reader = body.getReader();
  const late = Promise.withResolvers<never>();
  const timer = setTimeout(
    () => late.reject(new Refusal(408, "The request's body did not come", "Send it whole.")),
    BODY_MS,
  );
  const cutOff = (): never => {
    throw new Refusal(400, "The request's body is cut off", "Send it whole.");
  };
  try {
    const decoder = new TextDecoder();
    for (let [text, bytes] = ["", 0];;) {
      const { done, value } = await Promise.race([reader.read().catch(cutOff), late.promise]);
      if (done) return text + decoder.decode();
      if ((bytes += value.length) > LARGEST_BODY) throw tooLarge();
      text += decoder.decode(value, { stream: true });
    }
  } finally {
    clearTimeout(timer);
  }
}
