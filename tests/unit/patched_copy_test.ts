import assert from "node:assert/strict";
import * as fc from "fast-check";
import { sleep } from "../../src/host/concurrency.ts";
import { OPEN, SystemError } from "../../src/host/libc.ts";
import { BLOCK_BYTES, Digester, randomKey } from "../../src/tree/block-digest.ts";
import { punchHole, writeAt } from "../../src/tree/content.ts";
import { openDirectory } from "../../src/tree/cursor.ts";
import { PatchedCopy } from "../../src/tree/patched-copy.ts";
import { StripeThreads } from "../../src/tree/stripe-threads.ts";

const MEBIBYTE = 2 ** 20;
const noPace = () => {};

function twoFiles() {
  const path = Deno.realPathSync(Deno.makeTempDirSync());
  const resources = new DisposableStack();
  resources.defer(() => Deno.removeSync(path, { recursive: true }));
  const directory = resources.use(openDirectory(path));
  const [original, copy] = ["original", "copy"].map((name) =>
    resources.use(directory.open(name, OPEN.readWrite | OPEN.createNew, 0o600))
  );
  const assertEqual = () =>
    assert.equal(Buffer.compare(Deno.readFileSync(copy.label), Deno.readFileSync(original.label)), 0);
  return { directory, original, copy, assertEqual, [Symbol.dispose]: () => resources.dispose() };
}

const sizeOf = (file) => Deno.statSync(file.label).size;
const filled = (length: number, byte: number) => new Uint8Array(length).fill(byte);

function allThreads(): StripeThreads {
  const threads = StripeThreads.use();
  threads.startFor(Infinity, assert.fail);
  return threads;
}

Deno.test("a digest is the NH of four strands and of their XOR, each with its own key", () => {
  const key = randomKey();
  const digester = new Digester(key);
  const block = crypto.getRandomValues(digester.bytes.subarray(BLOCK_BYTES, 2 * BLOCK_BYTES));
  const [words, keyWords] = [block.slice(), key].map(({ buffer }) => new Uint32Array(buffer));
  const sums = new BigUint64Array(5);
  for (let turn = 0; turn < BLOCK_BYTES / 128; turn++) {
    for (let strand = 0; strand < 5; strand++) {
      const wordOf = (each: number, index: number) => words[32 * turn + 8 * each + index];
      const keyed = (index: number) => {
        const word = strand < 4
          ? wordOf(strand, index)
          : [0, 1, 2, 3].reduce((all, each) => all ^ wordOf(each, index), 0);
        return BigInt(word + keyWords[40 * turn + 8 * strand + index] >>> 0);
      };
      for (let index = 0; index < 4; index++) sums[strand] += keyed(index) * keyed(index + 4);
    }
  }
  assert.deepEqual([...digester.digest(BLOCK_BYTES)], [...new Int32Array(sums.buffer)]);
  assert.notDeepEqual(randomKey(), key);
});

/** Close to the edges of pages, blocks and stripes, and within few of them, so that edits meet. */
const offset = fc.tuple(
  fc.constantFrom(0, 8 * MEBIBYTE - 3 * BLOCK_BYTES),
  fc.nat(5),
  fc.constantFrom(0, 1, 4095, 4096, 30_000, BLOCK_BYTES - 1),
).map(([base, blocks, rest]) => base + blocks * BLOCK_BYTES + rest);
const edits = fc.array(
  fc.record({
    kind: fc.constantFrom("write", "write", "punch", "resize"),
    at: offset,
    length: fc.constantFrom(1, 4096, BLOCK_BYTES, 3 * BLOCK_BYTES + 1),
    // With few values, a block often gets back what it once held.
    byte: fc.nat(2),
  }),
  { maxLength: 5 },
);

function apply(file, steps): void {
  for (const { kind, at, length, byte } of steps) {
    if (kind === "write") writeAt(file, filled(length, byte), at);
    else if (kind === "punch") punchHole(file, [at, at + length]);
    else Deno.truncateSync(file.label, at);
  }
}

Deno.test("whatever a copy held, and however its original changes, each update makes them equal", async () => {
  using threads = allThreads();
  const rounds = fc.array(fc.record({ edits, uncached: fc.nat(9).map((number) => number === 0), emptied: fc.nat(9) }), {
    minLength: 3,
    maxLength: 6,
  });
  const property = fc.asyncProperty(edits, rounds, async (junk, rounds) => {
    using files = twoFiles();
    const { original, copy } = files;
    apply(copy, junk);
    const patched = new PatchedCopy(threads);
    for (const { edits, uncached, emptied } of rounds) {
      apply(original, edits);
      if (emptied === 0) Deno.truncateSync(copy.label, 0);
      assert.equal(await patched.update(original, copy, sizeOf(original), uncached, noPace), sizeOf(original));
      files.assertEqual();
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 30 });
});

Deno.test("a file that is cut short while it is read gives a short copy, and a whole one the next time", async () => {
  using threads = allThreads();
  using files = twoFiles();
  const { original, copy } = files;
  const [size, short] = [96 * MEBIBYTE, 82 * MEBIBYTE + 5];
  const patched = new PatchedCopy(threads);
  writeAt(original, filled(size, 1), 0);
  await patched.update(original, copy, size, false, noPace);
  assert.equal(
    await patched.update(original, copy, size, false, () => Deno.truncateSync(original.label, short)),
    short,
  );
  files.assertEqual();
  writeAt(original, filled(size, 1), 0);
  await patched.update(original, copy, size, false, noPace);
  files.assertEqual();
});

Deno.test("holes take no room in the copy, and once its digests are known it is not read", async () => {
  using threads = allThreads();
  using files = twoFiles();
  const { original, copy, directory } = files;
  const size = 32 * MEBIBYTE;
  writeAt(copy, filled(size, 7), 0);
  for (const at of [0, size - MEBIBYTE]) writeAt(original, filled(MEBIBYTE, 1), at);
  const patched = new PatchedCopy(threads);
  await patched.update(original, copy, size, false, noPace);
  assert.ok(Deno.statSync(copy.label).blocks * 512 < 3 * MEBIBYTE);
  // A copy that cannot be read would be written whole, and this one cannot be written either.
  using unusable = directory.open("copy", OPEN.pathOnly);
  writeAt(original, filled(size, 1), 0);
  await patched.update(original, copy, size, false, noPace);
  await patched.update(original, unusable, size, false, noPace);

  // While this thread rests after its first stripe, another gets to the last.
  writeAt(original, filled(1, 2), size - 1);
  await assert.rejects(
    patched.update(original, unusable, size, false, () => sleep(200)),
    (error) => error instanceof SystemError && /Cannot write .*copy/.test(error.message),
  );
  await patched.update(original, copy, size, false, noPace);
  files.assertEqual();
});

Deno.test("a copy that cannot be read is written anew", async () => {
  using threads = allThreads();
  using files = twoFiles();
  writeAt(files.original, filled(MEBIBYTE, 1), 0);
  writeAt(files.copy, filled(MEBIBYTE, 2), 0);
  const WRITE_ONLY = 1;
  using unreadable = files.directory.open("copy", WRITE_ONLY);
  await new PatchedCopy(threads).update(files.original, unreadable, MEBIBYTE, false, noPace);
  files.assertEqual();
});

Deno.test("threads rest while the main one does, and write nothing after it has given up", async () => {
  using threads = allThreads();
  using files = twoFiles();
  const { original, copy } = files;
  // Holes part the blocks, so each is a stripe.
  const stripes = 200;
  for (let stripe = 0; stripe < stripes; stripe++) writeAt(original, filled(BLOCK_BYTES, 1), 2 * stripe * BLOCK_BYTES);
  const patched = new PatchedCopy(threads);
  const giveUp = () => sleep(500).then(() => Promise.reject(new Error("interrupted")));
  await assert.rejects(patched.update(original, copy, sizeOf(original), false, giveUp), /interrupted/);
  assert.ok(Deno.statSync(copy.label).blocks * 512 < stripes / 2 * BLOCK_BYTES);
  await patched.update(original, copy, sizeOf(original), false, noPace);
  files.assertEqual();
});
