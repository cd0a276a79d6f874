import assert from "node:assert/strict";
import { crc32 } from "node:zlib";
import { readListing, writeListing } from "../../src/points/listing-store.ts";
import { scratch } from "../rig/scratch-tree.ts";

const FACTS = { part: "p", trustedBefore: 5n, unsure: ["é"], changedAtStop: [] };
const PACKINGS = new Map(
  [["", 0], ["a", 7], ["b", 600_001], ["c", 262_144], ["d", 3]].map((
    [path, length],
  ) => [path, Uint32Array.from({ length }, (_, index) => index * 7 + length)]),
);

/** The file as the first release wrote it, in one piece. */
function releasedFile() {
  const directories = [...PACKINGS].map(([path, { length }]) => [path, length]);
  const text = new TextEncoder().encode(JSON.stringify({ format: 1, ...FACTS, trustedBefore: "5", directories }));
  const header = new Uint32Array(Math.ceil(text.length / 4));
  new Uint8Array(header.buffer).set(text);
  const words = Uint32Array.from([0, text.length, ...header, ...PACKINGS.values().flatMap((packed) => packed)]);
  words[0] = crc32(new Uint8Array(words.buffer, 4));
  return new Uint8Array(words.buffer);
}

Deno.test("a stored listing keeps its format, shares what is unchanged, and is ignored if damaged", async () => {
  await using place = await scratch(":");
  const file = `${place.path}/listing`;
  await writeListing(file, { ...FACTS, packings: PACKINGS });
  const bytes = await Deno.readFile(file);
  assert.deepEqual(bytes, releasedFile());

  const [same, other] = [PACKINGS.get("b").slice(), Uint32Array.of(1, 2, 3)];
  const directories = new Map([["b", { contents: { packed: same } }], ["d", { contents: { packed: other } }]]);
  const read = await readListing(file, { directories });
  assert.deepEqual(read, { ...FACTS, packings: PACKINGS });
  assert.equal(read.packings.get("b"), same);

  for (const damaged of [bytes.with(5, 0xff), bytes.with(-1, 1), bytes.subarray(0, -4), bytes.subarray(0, 3)]) {
    await Deno.writeFile(file, damaged);
    assert.equal(await readListing(file), undefined);
  }
});
