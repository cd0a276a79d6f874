// A browser's session is a cookie together with a key that the page keeps. Browsers send a cookie to every port of its
// host, and so to any container that publishes one there; the key stays with our own origin, and never goes unasked.
import { z } from "zod";
import { namesIn, readJson, removeTree, writeJson } from "../../host/files.ts";
import { statePath } from "../../host/state.ts";
import { DAY_MS } from "../../quantities.ts";
import { hashOfSecret, newSecret, tokenById, type TokenInfo } from "./tokens.ts";

export const SESSION_MS = 7 * DAY_MS;
const MOST_FOR_A_TOKEN = 20;

const sessionSchema = z.object({ token_id: z.string(), expires: z.number() });

export interface SessionSecrets {
  cookie: string;
  key: string;
}

/** Also ends those that have expired, and the token's oldest if it has many. */
export async function openSession({ id }: TokenInfo): Promise<SessionSecrets> {
  const own: { path: string; expires: number }[] = [];
  for (const name of (await namesIn(statePath("web", "sessions"))).filter((name) => name.endsWith(".json"))) {
    const path = statePath("web", "sessions", name);
    const { token_id, expires = 0 } = await readJson(path, sessionSchema) ?? {};
    if (expires < Date.now()) await removeTree(path);
    else if (token_id === id) own.push({ path, expires });
  }
  own.sort((one, other) => other.expires - one.expires);
  for (const { path } of own.slice(MOST_FOR_A_TOKEN - 1)) await removeTree(path);
  const secrets = { cookie: newSecret(), key: newSecret() };
  await writeJson(fileOf(secrets), { token_id: id, expires: Date.now() + SESSION_MS });
  return secrets;
}

/** The token that opened it, unless that is revoked or the session has ended. */
export async function tokenOfSession(secrets: SessionSecrets): Promise<TokenInfo | undefined> {
  const session = await readJson(fileOf(secrets), sessionSchema);
  return session && session.expires > Date.now() ? await tokenById(session.token_id) : undefined;
}

export function closeSession(secrets: SessionSecrets): Promise<void> {
  return removeTree(fileOf(secrets));
}

function fileOf({ cookie, key }: SessionSecrets): string {
  return statePath("web", "sessions", `${hashOfSecret(JSON.stringify([cookie, key]))}.json`);
}
