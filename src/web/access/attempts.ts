// Limits how many wrong tokens one address may try.
import { Refusal } from "../refusal.ts";
import { checkToken, hashOfSecret, type TokenInfo } from "./tokens.ts";

const MOST_WRONG = 10;
const WINDOW_MS = 60_000;
const MOST_ADDRESSES = 10_000;

export class TokenAttempts {
  /** By address. One wrong token counts once, so a widget with a revoked one locks nobody out. */
  private readonly tried = new Map<string, { since: number; wrong: Set<string> }>();
  private readonly accepted = new Set<string>();

  constructor(private readonly onLockOut: (address: string) => void) {}

  /** Behind a proxy all callers have one address, so a token that has worked before is never made to wait. */
  async check(token: string, address: string): Promise<TokenInfo> {
    const hash = hashOfSecret(token);
    const { since, wrong } = this.recordOf(address);
    if (!this.accepted.has(hash)) {
      if (wrong.size >= MOST_WRONG) {
        const seconds = Math.ceil((since + WINDOW_MS - performance.now()) / 1000);
        const headers = { "Retry-After": String(seconds) };
        throw new Refusal(429, "Too many wrong tokens were tried", `Try again in ${seconds} s.`, headers);
      }
      // Before the check, or a burst of guesses would all be let through.
      wrong.add(hash);
    }
    const info = await checkToken(token);
    if (info) {
      wrong.delete(hash);
      this.accepted.add(hash);
      return info;
    }
    if (!this.accepted.delete(hash) && wrong.size === MOST_WRONG) this.onLockOut(address);
    throw new Refusal(401, "That token is wrong, or was revoked", `"kopi-docka web-token" makes a new one.`);
  }

  private recordOf(address: string): { since: number; wrong: Set<string> } {
    const now = performance.now();
    for (const [each, { since }] of this.tried) {
      if (now - since < WINDOW_MS && this.tried.size < MOST_ADDRESSES) break;
      this.tried.delete(each);
    }
    const record = this.tried.get(address) ?? { since: now, wrong: new Set<string>() };
    this.tried.set(address, record);
    return record;
  }
}
