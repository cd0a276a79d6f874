import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { demultiplex } from "../../src/docker/exec.ts";

function frame(stream: number, data: Uint8Array): Buffer {
  const header = Buffer.from([stream, 0, 0, 0, 0, 0, 0, 0]);
  header.writeUInt32BE(data.length, 4);
  return Buffer.concat([header, data]);
}

async function* inPieces(bytes: Uint8Array, size: number) {
  for (let start = 0; start < bytes.length; start += size) yield bytes.subarray(start, start + size);
}

Deno.test("output comes apart into its two streams wherever the transport cuts it", async () => {
  const frames = fc.array(fc.tuple(fc.constantFrom(1, 2), fc.uint8Array({ maxLength: 40 })));
  await fc.assert(
    fc.asyncProperty(frames, fc.integer({ min: 1, max: 50 }), async (sent, size) => {
      const wire = Buffer.concat(sent.map(([stream, data]) => frame(stream, data)));
      const chunks = await Array.fromAsync(demultiplex(inPieces(wire, size)));
      for (const [number, name] of [[1, "stdout"], [2, "stderr"]]) {
        assert.deepEqual(
          Buffer.concat(chunks.filter(({ stream }) => stream === name).map(({ data }) => data)),
          Buffer.concat(sent.filter(([stream]) => stream === number).map(([, data]) => data)),
        );
      }
    }),
    { seed: 7 },
  );
});

Deno.test("output that ends inside a frame is an error", async () => {
  for (const length of [3, 8, 10]) {
    const wire = frame(1, new Uint8Array(5)).subarray(0, length);
    await assert.rejects(Array.fromAsync(demultiplex(inPieces(wire, 4))), /cut .* short/);
  }
});
