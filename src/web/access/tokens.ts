// The tokens that open the page and the API. Only their hashes are kept, each in a file of its own.
import { createHash, timingSafeEqual } from "node:crypto";
import { z } from "zod";
import { Failure, UsageError } from "../../errors.ts";
import { exists, namesIn, readJson, removeTree, syncDirectory, writeJson } from "../../host/files.ts";
import { randomId, statePath } from "../../host/state.ts";

const TOKEN = /^kd_([0-9a-f]{12})_[0-9a-f]{64}$/;
const TOKEN_ID = /^[0-9a-f]{12}$/;
const LONGEST_NAME = 100;

const tokenSchema = z.object({
  id: z.string().regex(TOKEN_ID),
  role: z.enum(["read", "operate"]),
  name: z.string().nullable(),
  created_at: z.iso.datetime(),
  sha256: z.string().regex(/^[0-9a-f]{64}$/),
});

export type TokenInfo = Omit<z.output<typeof tokenSchema>, "sha256">;

export function newSecret(): string {
  return crypto.getRandomValues(new Uint8Array(32)).toHex();
}

/** A secret has 256 random bits, so a slow hash would add nothing. */
export function hashOfSecret(secret: string): string {
  return createHash("sha256").update(secret).digest("hex");
}

export async function createToken(role: TokenInfo["role"], name?: string): Promise<TokenInfo & { token: string }> {
  if (name !== undefined && name.length > LONGEST_NAME) {
    throw new UsageError("That name is too long", `Use at most ${LONGEST_NAME} characters.`);
  }
  const info = { id: randomId(), role, name: name || null, created_at: new Date().toISOString() };
  const token = `kd_${info.id}_${newSecret()}`;
  await writeJson(fileOf(info.id), { ...info, sha256: hashOfSecret(token) });
  return { ...info, token };
}

/** Oldest first. */
export async function listTokens(): Promise<TokenInfo[]> {
  const ids = (await namesIn(statePath("web", "tokens"))).map((name) => name.replace(/\.json$/, ""));
  const tokens = await Promise.all(ids.map(tokenById));
  return tokens.filter((token) => token !== undefined).sort((a, b) => a.created_at.localeCompare(b.created_at));
}

export async function revokeToken(id: string): Promise<void> {
  // The text is not repeated: it may be the token itself.
  if (!TOKEN_ID.test(id) || !await exists(fileOf(id))) {
    throw new Failure("There is no token with that id", `"kopi-docka web-token --list" shows them.`);
  }
  await removeTree(fileOf(id));
  await syncDirectory(statePath("web", "tokens"));
}

/** Read anew for each request, so that a revocation holds at once. */
export async function tokenById(id: string): Promise<TokenInfo | undefined> {
  const stored = TOKEN_ID.test(id) ? await readJson(fileOf(id), tokenSchema) : undefined;
  return stored && withoutHash(stored);
}

export async function checkToken(token: string): Promise<TokenInfo | undefined> {
  const id = TOKEN.exec(token)?.[1];
  const stored = id === undefined ? undefined : await readJson(fileOf(id), tokenSchema);
  if (!stored) return undefined;
  const isRight = timingSafeEqual(Uint8Array.fromHex(stored.sha256), Uint8Array.fromHex(hashOfSecret(token)));
  return isRight ? withoutHash(stored) : undefined;
}

function withoutHash({ id, role, name, created_at }: TokenInfo): TokenInfo {
  return { id, role, name, created_at };
}

function fileOf(id: string): string {
  return statePath("web", "tokens", `${id}.json`);
}
