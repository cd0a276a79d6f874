import assert from "node:assert/strict";
import { dirname } from "node:path";
import * as fc from "fast-check";
import { Pattern } from "../../src/tree/pattern.ts";

const FILES = ["a.log", "b", ".a", "a/a", "a/b/a.log", "a/b/b", "ab/a/b", "ab/B1", "ab/a*", "ab/[a", "a.b/-"];
const PIECES = [
  "a",
  "b",
  "a",
  "b",
  "/",
  "/",
  "*",
  "*",
  "?",
  ".",
  ".log",
  "[ab]",
  "[!a]",
  "[a-c]",
  "[[:upper:]]",
  "\\*",
];
const WRITTEN = [
  "*.log",
  "a/b",
  "./a",
  "./a/*",
  "*/b",
  "a/*/b",
  "**/b",
  "b*",
  "[a",
  "[]a]",
  "[a-]",
  "/a",
  "a*b",
  ".*a",
];

function isKept(pattern, file) {
  const names = file.split("/");
  return !names.some((_, index) =>
    Pattern.of(pattern).matches(names.slice(0, index + 1).join("/"), index < names.length - 1)
  );
}

Deno.test("exclude patterns leave out what GNU tar's --exclude does", async () => {
  await using cleanup = new AsyncDisposableStack();
  const root = cleanup.adopt(await Deno.makeTempDir(), (path) => Deno.remove(path, { recursive: true }));
  for (const file of FILES) {
    await Deno.mkdir(dirname(`${root}/${file}`), { recursive: true });
    await Deno.writeTextFile(`${root}/${file}`, "");
  }
  const random = fc.array(fc.constantFrom(...PIECES), { minLength: 1, maxLength: 4 }).map((pieces) => pieces.join(""));
  const differences = [];
  for (const pattern of new Set([...WRITTEN, ...await fc.sample(random, { seed: 8, numRuns: 300 })])) {
    if (pattern.endsWith("/")) continue;
    // Given ".", tar would also match that dot, and ".*" would exclude everything. Only a leading "./" or "*/" needs it.
    const top = /^(\.|\*+)\//.test(pattern) ? ["."] : new Set(FILES.map((file) => file.split("/")[0]));
    const args = ["--create", "--verbose", "--file=/dev/null", `--exclude=${pattern}`, `--directory=${root}`, ...top];
    const { stdout, success } = await new Deno.Command("tar", { args }).output();
    assert.ok(success);
    const archived = new TextDecoder().decode(stdout).replace(/^\.\//gm, "").split("\n");
    const differing = FILES.filter((file) => archived.includes(file) !== isKept(pattern, file));
    if (differing.length > 0) differences.push(`${pattern}: ${differing.join(" ")}`);
  }
  assert.deepEqual(differences, []);
});

Deno.test("a trailing slash means directories only", () => {
  assert.deepEqual(FILES.filter((file) => !isKept("b/", file)), ["a/b/a.log", "a/b/b"]);
});
