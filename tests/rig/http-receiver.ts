// Prints each request as a line of JSON: on port 8080, and with a certificate and key as arguments on 8443 too.
// The path decides the answer.
const seen = new Set<string>();

async function answer(request: Request): Promise<Response> {
  const { method, url } = request;
  const { pathname } = new URL(url);
  const headers = Object.fromEntries(request.headers);
  console.log(JSON.stringify({ method, url, headers, body: await request.text(), time: Date.now() }));
  const isFirst = !seen.has(pathname);
  seen.add(pathname);
  const limited = (body: object, headers = {}) => Response.json(body, { status: 429, headers });
  if (isFirst && pathname.includes("limit-header")) return limited({}, { "Retry-After": "2" });
  if (isFirst && pathname.includes("limit-discord")) return limited({ retry_after: 2.0, global: false });
  if (isFirst && pathname.includes("limit-telegram")) return limited({ ok: false, parameters: { retry_after: 2 } });
  if (pathname.includes("limit-long")) return limited({}, { "Retry-After": "3600" });
  if (pathname.includes("broken")) return new Response("out of order", { status: 503 });
  if (pathname.includes("refuses")) return new Response(`no such hook: ${pathname}`, { status: 404 });
  if (pathname.includes("to-http")) return Response.redirect("http://localhost:8080/downgraded", 307);
  return Response.json({ ok: true });
}

const [cert, key] = Deno.args.map((path) => Deno.readTextFileSync(path));
if (cert && key) Deno.serve({ hostname: "127.0.0.1", port: 8443, cert, key, onListen() {} }, answer);
Deno.serve({ hostname: "127.0.0.1", port: 8080, onListen: () => console.error("listening") }, answer);
