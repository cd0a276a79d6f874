// Joins the networks of several machines to one S3 server, through a Unix socket.
//   s3-proxy.ts serve SOCKET SERVER_PORT   while SOCKET.faults exists, listings lag and requests fail
//   s3-proxy.ts relay SOCKET PORT
import { existsSync } from "node:fs";

const [role, path, port] = Deno.args as [string, string, string];
const LAG_MILLISECONDS = 5000;
const FAIL_EVERY = 11;
let requests = 0;

function withoutRecentObjects(listing: string): string {
  return listing.replace(/<Contents>.*?<\/Contents>/gs, (object) => {
    const age = Date.now() - Date.parse(/<LastModified>(.*?)</.exec(object)![1]!);
    if (age >= LAG_MILLISECONDS) return object;
    console.log("hid an object");
    return "";
  });
}

async function forward(request: Request): Promise<Response> {
  const faulty = existsSync(`${path}.faults`);
  const { method, headers } = request;
  const body = method === "PUT" || method === "POST" ? await request.bytes() : undefined;
  if (faulty && ++requests % FAIL_EVERY === 0) {
    console.log("injected an error");
    return new Response("<Error><Code>InternalError</Code></Error>", { status: 500 });
  }
  const { pathname, search, searchParams } = new URL(request.url);
  const response = await fetch(`http://127.0.0.1:${port}${pathname}${search}`, { method, headers, body });
  if (faulty && response.ok && searchParams.has("list-type")) {
    return new Response(withoutRecentObjects(await response.text()));
  }
  return new Response(await response.bytes().then((bytes) => bytes.length > 0 ? bytes : null), response);
}

async function relay(client: Deno.Conn): Promise<void> {
  const server = await Deno.connect({ transport: "unix", path });
  // Either side ends a connection by hanging up.
  await Promise.allSettled([client.readable.pipeTo(server.writable), server.readable.pipeTo(client.writable)]);
}

if (role === "serve") Deno.serve({ path, onListen: () => console.log("listening") }, forward);
else for await (const client of Deno.listen({ hostname: "127.0.0.1", port: Number(port) })) void relay(client);
