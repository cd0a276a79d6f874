import assert from "node:assert/strict";
import { Host } from "../rig/mod.ts";

/** Prints each query, and never answers: a Pi-hole that is down for its own backup. */
const SILENT_NAME_SERVER = `
import socket
server = socket.socket(type=socket.SOCK_DGRAM)
server.bind(("127.0.0.1", 53))
print("ready", flush=True)
while True:
    print(server.recv(512), flush=True)
`;

Deno.test("talking to the engine needs no name server, whatever the proxy variables say", async () => {
  await using host = await Host.start();
  // Or the containerd store would be asked whether a registry has the image, and the engine would look that up.
  await host.init({ backup: { images: "all" } });
  await host.docker("run", "--detach", "--name=pihole", "--volume=data:/data", "busybox");
  const server = await host.startServer(["/usr/bin/python3", "-c", SILENT_NAME_SERVER], { ready: "ready" });
  const everything = "docker,localhost,0.0.0.0/0";
  const env = { HTTP_PROXY: "http://127.0.0.1:9", NO_PROXY: everything, no_proxy: everything };
  await host.ok(["backup"], { env });
  await host.ok(["restore", "--all", "--yes"]);

  await host.exec(["timeout", "1", "getent", "hosts", "proof.example.com"]);
  await server.waitForOutput("proof");
  assert.deepEqual(server.stdout.split("\n").filter((line) => !/^(ready|)$|proof/.test(line)), []);
});
