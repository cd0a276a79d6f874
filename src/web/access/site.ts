// The names and paths under which the server may be reached.
import { isIP } from "node:net";
import { UsageError } from "../../errors.ts";
import { Refusal } from "../refusal.ts";

export class Site {
  readonly urls: URL[];

  /** `given` is what `--url` says. */
  constructor(given = "") {
    this.urls = given.split(",").map((text) => text.trim()).filter(Boolean).map((text) => {
      const url = URL.parse(text.replace(/\/*$/, "/"));
      if (url && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname) return url;
      throw new UsageError(`"${text}" is not the address of a page`, "Write it like https://nas.example.com/backups/.");
    });
  }

  /**
   * A hostile page can point a name of its own at this server, but not an IP address. Its requests to one of ours carry
   * its origin, or say that they come from another site.
   */
  requireOwn(url: URL, headers: Headers, isApi: boolean): void {
    const name = url.hostname.replace(/^\[|\]$/g, "");
    if (!isIP(name) && name !== "localhost" && !this.urls.some(({ hostname }) => hostname === url.hostname)) {
      const hint = `Start it with --url, or KOPI_DOCKA_WEB_URL, set to the address that the browser shows.`;
      throw new Refusal(403, "The server does not know the name by which it was called", hint);
    }
    const origin = headers.get("Origin");
    const isForeign = origin !== null && ![url, ...this.urls].some((own) => own.origin === origin);
    if (isForeign || isApi && /^(cross|same)-site$/.test(headers.get("Sec-Fetch-Site") ?? "")) {
      throw new Refusal(403, "The request comes from another site", "Behind a proxy, start the server with --url.");
    }
  }

  /** A proxy may pass a sub-path on, or take it off. Empty for the sub-path without its last slash. */
  withoutPrefix(path: string): string {
    const prefixes = this.urls.map(({ pathname }) => pathname).sort((one, other) => other.length - one.length);
    const prefix = prefixes.find((each) => `${path}/`.startsWith(each)) ?? "/";
    return path.slice(prefix.length - 1);
  }
}
