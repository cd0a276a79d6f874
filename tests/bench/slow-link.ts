// slow-link.ts PORT SERVER_PORT: a loopback proxy with a round trip of 40 ms and 50 Mbit/s each way, for all
// connections together.
import { setTimeout as sleep } from "node:timers/promises";

const BYTES_PER_MILLISECOND = 50e6 / 8 / 1000;
const ONE_WAY_MILLISECONDS = 20;
/** How far ahead of the wire a sender may be. */
const QUEUE_MILLISECONDS = 50;

async function carry(from: Deno.Conn, to: Deno.Conn, wire: { freeAt: number }): Promise<void> {
  let delivered = Promise.resolve(true);
  for (;;) {
    const buffer = new Uint8Array(65536);
    const length = await from.read(buffer);
    if (length === null) break;
    wire.freeAt = Math.max(wire.freeAt, performance.now()) + length / BYTES_PER_MILLISECOND;
    const arrival = wire.freeAt + ONE_WAY_MILLISECONDS;
    delivered = delivered.then(async (open) => {
      await until(arrival);
      for (let done = 0; open && done < length;) done += await to.write(buffer.subarray(done, length));
      return open;
    }).catch(() => false); // The receiver has hung up, which the other direction reports to the sender.
    await until(wire.freeAt - QUEUE_MILLISECONDS);
  }
  if (await delivered) await to.closeWrite();
}

async function until(time: number): Promise<void> {
  if (time > performance.now()) await sleep(time - performance.now());
}

const [port, serverPort] = Deno.args.map(Number) as [number, number];
const [up, down] = [{ freeAt: 0 }, { freeAt: 0 }];

async function serve(connection: Deno.TcpConn): Promise<void> {
  using client = connection;
  await sleep(2 * ONE_WAY_MILLISECONDS); // The TCP handshake.
  using server = await Deno.connect({ hostname: "127.0.0.1", port: serverPort });
  for (const side of [client, server]) side.setNoDelay(true);
  await Promise.all([carry(client, server, up), carry(server, client, down)]);
}

for await (const connection of Deno.listen({ hostname: "127.0.0.1", port })) {
  serve(connection).catch((error) => console.error(`A connection broke: ${error}`));
}
