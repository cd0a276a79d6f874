import assert from "node:assert/strict";
import { Host, waitFor } from "../rig/mod.ts";

const SUPERVISOR = `import socket
listener = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
listener.bind("\\0supervisor")
print("listening", flush=True)
while True: print(listener.recv(4096).decode(), end="", flush=True)`;

Deno.test("the daemon", async (t) => {
  await using host = await Host.start({ engine: "none" });
  const supervisor = await host.startServer(["python3", "-c", SUPERVISOR], { ready: "listening" });
  const env = { NOTIFY_SOCKET: "@supervisor", WATCHDOG_USEC: "200000" };
  const runs = async () => (await host.readFile("/root/runs")).split("\n").length - 1;

  await t.step("feeds the watchdog during a long backup, outlives a reload, and lets the backup clean up", async () => {
    const backup = `trap 'sleep 0.3; echo cleaned up; exit 1' TERM; echo "began [$NOTIFY_SOCKET]"; sleep 1000 & wait`;
    await using daemon = host.spawn(["daemon", "--interval-minutes", "60", "--backup-cmd", backup], { env });
    await daemon.waitForOutput("began []");
    await daemon.kill("SIGHUP");
    supervisor.stdout = supervisor.stdout.replaceAll("WATCHDOG=1\n", "");
    await supervisor.waitForOutput(/READY=1\nSTATUS=Backing up\n(WATCHDOG=1\n){4}/);
    await daemon.kill("SIGTERM");
    assert.match((await daemon.succeeded()).stdout, /cleaned up/);
    await supervisor.waitForOutput("STOPPING=1");
  });

  await t.step("keeps its schedule across a restart, and holds no lock while it waits", async () => {
    await using daemon = host.spawn(["daemon", "-i", "60", "--backup-cmd", "echo >>/root/runs"], { env });
    await supervisor.waitForOutput("STATUS=Next backup at");
    assert.equal(await host.exists("/root/runs"), false);
    await host.sh("mkdir -p /run/kopi-docka; flock --nonblock /run/kopi-docka/kopi-docka.lock true");
    await daemon.kill("SIGINT");
    await daemon.succeeded();
  });

  await t.step("survives failed runs", async () => {
    await using daemon = host.spawn(["daemon", "-i", "0.001", "--backup-cmd", "echo >>/root/runs; exit 3"], { env });
    await waitFor(async () => await runs() >= 3);
    await daemon.waitForOutput("The backup ended with exit 3");
    await supervisor.waitForOutput("STATUS=Last backup FAILED");
  });

  await t.step("refuses an interval that is none", async () => {
    for (const minutes of ["0", "soon"]) assert.equal((await host.run(["daemon", "-i", minutes])).code, 2);
  });
});
