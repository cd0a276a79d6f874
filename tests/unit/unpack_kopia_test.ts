import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { mkdtempDisposableSync, readdirSync } from "node:fs";
import { dirname } from "node:path";
import { unpackKopia } from "../../src/host/unpack-kopia.ts";

/** A directory like the one that `scripts/build` embeds in a compiled file. */
function embed(directory: string, version: string): string {
  const program = `#!/bin/sh\necho ${version}\n`;
  Deno.mkdirSync(directory);
  Deno.writeTextFileSync(`${directory}/kopia`, program);
  Deno.writeTextFileSync(`${directory}/kopia.sha256`, createHash("sha256").update(program).digest("hex") + "\n");
  return directory;
}

const scratch = () => mkdtempDisposableSync("/var/tmp/kopi-docka-unpack-");

Deno.test("a compiled file's Kopia is unpacked once, for its owner alone, however many ask", async () => {
  using root = scratch();
  const embedded = embed(`${root.path}/embedded`, "one");
  const paths = await Promise.all([1, 2, 3].map(() => unpackKopia(embedded, [`${root.path}/cache`])));
  assert.equal(new Set(paths).size, 1);
  assert.equal(new TextDecoder().decode(new Deno.Command(paths[0]!).outputSync().stdout), "one\n");
  assert.equal(Deno.statSync(dirname(paths[0]!)).mode! & 0o777, 0o700);
  Deno.removeSync(`${embedded}/kopia`);
  assert.equal(await unpackKopia(embedded, [`${root.path}/cache`]), paths[0]);
});

Deno.test("unpacking passes over places that others can write to", async () => {
  using root = scratch();
  const embedded = embed(`${root.path}/embedded`, "one");
  const [open, foreign, own] = [`${root.path}/open`, `${root.path}/foreign`, `${root.path}/own`];
  for (const place of [open, foreign]) Deno.mkdirSync(place);
  Deno.chmodSync(open, 0o777);
  Deno.chownSync(foreign, 1000, 1000);
  await assert.rejects(unpackKopia(embedded, [open, foreign]), /no place to unpack.*others can write/);
  assert.ok((await unpackKopia(embedded, [open, foreign, own])).startsWith(own));
  assert.deepEqual([...readdirSync(open), ...readdirSync(foreign)], []);
});

Deno.test("a Kopia that does not match its hash is never put in place", async () => {
  using root = scratch();
  const embedded = embed(`${root.path}/embedded`, "one");
  Deno.writeTextFileSync(`${embedded}/kopia`, "damaged");
  await assert.rejects(unpackKopia(embedded, [`${root.path}/cache`]), /damaged/);
  assert.deepEqual(readdirSync(`${root.path}/cache/unpacked`), []);
});

Deno.test("a new Kopia replaces unused versions and spares one that is in use", async () => {
  using root = scratch();
  const places = [`${root.path}/cache`];
  const inUse = await unpackKopia(embed(`${root.path}/one`, "one"), places);
  Deno.mkdirSync(`${root.path}/cache/unpacked/runtime-unused`);
  const current = await unpackKopia(embed(`${root.path}/two`, "two"), places);
  const left = readdirSync(`${root.path}/cache/unpacked`).map((name) => `${root.path}/cache/unpacked/${name}/kopia`);
  assert.deepEqual(left.sort(), [inUse, current].sort());
});
