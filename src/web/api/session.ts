// The routes by which a browser trades a token for a session.
import { z } from "zod";
import { hostIdentity } from "../../storage/host-identity.ts";
import { VERSION } from "../../version.ts";
import { closeSession, openSession } from "../access/sessions.ts";
import type { TokenInfo } from "../access/tokens.ts";
import { defineRoute, type Route } from "./route.ts";
import { type Caller, callerSchema } from "./schemas/common.ts";

export const SESSION_ROUTES: Route[] = [
  defineRoute({
    method: "POST",
    path: "/session",
    access: "open",
    summary: "Trade a token for a session cookie, and the key that must come with it",
    input: z.strictObject({ token: z.string().max(200) }),
    output: callerSchema.extend({ key: z.string() }),
  }, async ({ token }, { attempts, request, reporter }) => {
    const info = await attempts.check(token.trim(), request.address);
    const { cookie, key } = await openSession(info);
    reporter.info(`The token ${info.id} has logged in from ${request.address}`);
    return Response.json({ ...await callerOf(info), key }, { headers: { "Set-Cookie": request.cookieFor(cookie) } });
  }),

  defineRoute(
    { method: "GET", path: "/session", access: "read", summary: "Who is asking, and whom", output: callerSchema },
    (_, { request: { caller } }) => caller ? callerOf(caller) : Promise.reject(new Error("The gate named no caller")),
  ),

  defineRoute(
    { method: "DELETE", path: "/session", access: "read", summary: "End this session", output: z.object({}) },
    async (_, { request: { session, cookieFor } }) => {
      if (session) await closeSession(session);
      return Response.json({}, { headers: { "Set-Cookie": cookieFor() } });
    },
  ),
];

async function callerOf({ role, name }: TokenInfo): Promise<Caller> {
  return { role, name, host: await hostIdentity(), version: VERSION };
}
