/**
 * What stands in a URL for the other end of the socket. Deno looks a name up even though the request does not go there,
 * and the name server may be a container that we have just stopped. This address is reserved, and leads nowhere.
 */
export const SOCKET_ORIGIN = "http://192.0.2.1";

const PROXY_EXCEPTIONS = ["NO_PROXY", "no_proxy"];

/** To Deno the socket is a proxy, which it would bypass for any address that NO_PROXY has when the client is made. */
export function socketClient(path: string): Deno.HttpClient {
  using hidden = new DisposableStack();
  for (const name of PROXY_EXCEPTIONS) {
    const value = Deno.env.get(name);
    if (value === undefined) continue;
    Deno.env.delete(name);
    hidden.defer(() => Deno.env.set(name, value));
  }
  return Deno.createHttpClient({ proxy: { transport: "unix", path }, poolMaxIdlePerHost: 0 });
}
