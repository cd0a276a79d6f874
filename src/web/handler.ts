// Answers one request: the gate, then the route, and on every answer the headers that keep a browser strict.
import { Hono } from "hono";
import { explain, Failure } from "../errors.ts";
import { maskSecrets } from "../host/secrets.ts";
import type { Invocation } from "../operations/invocation.ts";
import { NotStored } from "../operations/reading/opened-points.ts";
import { type Admitted, Gate, type RouteAccess } from "./access/gate.ts";
import type { Site } from "./access/site.ts";
import { API_ROOT, type Services } from "./api/route.ts";
import { ROUTES } from "./api/routes.ts";
import type { Asset } from "./assets.ts";
import { Refusal } from "./refusal.ts";

const STRICT_HEADERS = {
  "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
    "require-trusted-types-for 'script'; trusted-types 'none'",
  "X-Content-Type-Options": "nosniff",
  "Referrer-Policy": "same-origin",
  "Cross-Origin-Opener-Policy": "same-origin",
  "Cross-Origin-Resource-Policy": "same-origin",
  "Cache-Control": "no-store",
};

export function makeHandler(
  site: Site,
  assets: Map<string, Asset>,
  services: Services,
  beginInvocation: () => Invocation,
): Deno.ServeHandler<Deno.NetAddr> {
  const patterns = ROUTES.map((route) => {
    const path = (API_ROOT + route.path).replaceAll(".", "\\.").replace(":id", "[\\w-]{1,64}");
    return { ...route, pattern: new RegExp(`^${path}$`) };
  });
  const accessOf = (method: string, path: string): RouteAccess | undefined =>
    assets.has(path) && /^(GET|HEAD)$/.test(method)
      ? "open"
      : patterns.find((route) => route.method === method && route.pattern.test(path))?.access;
  const gate = new Gate(site, services.attempts, accessOf);

  const router = new Hono<{ Bindings: Admitted }>().onError((error) => answerTo(error, services));
  for (const [path, { type, text }] of assets) {
    router.get(path, () => new Response(text, { headers: { "Content-Type": type } }));
  }
  for (const route of ROUTES) {
    router.on(route.method, API_ROOT + route.path, async ({ env: request, req }) => {
      await using invocation = beginInvocation();
      return await route.answer({ ...services, invocation, request, id: req.param("id") ?? "" });
    });
  }

  const answer = async (request: Request, address: string): Promise<Response> => {
    const passed = await gate.admit(request, address);
    if (passed instanceof Response) return passed;
    // The router sees the very path that the gate has judged.
    return await router.fetch(
      new Request(`http://localhost${passed.url.pathname}`, { method: request.method }),
      passed,
    );
  };
  return async (request, { remoteAddr }) => {
    const response = await answer(request, remoteAddr.hostname).catch((error) => answerTo(error, services));
    for (const [name, value] of Object.entries(STRICT_HEADERS)) response.headers.set(name, value);
    return response;
  };
}

function answerTo(error: unknown, { reporter }: Services): Response {
  const { message, hint } = explain(error);
  const body = { error: { message: maskSecrets(message), hint: maskSecrets(hint) } };
  if (error instanceof Refusal) {
    const challenge: Record<string, string> = error.status === 401 ? { "WWW-Authenticate": "Bearer" } : {};
    return Response.json(body, { status: error.status, headers: { ...error.headers, ...challenge } });
  }
  if (error instanceof Failure) return Response.json(body, { status: error instanceof NotStored ? 404 : 503 });
  reporter.error(`A request failed: ${message}`);
  if (error instanceof Error) error.stack?.split("\n").forEach((line) => reporter.debug(line));
  return Response.json(body, { status: 500 });
}
