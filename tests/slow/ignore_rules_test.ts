import assert from "node:assert/strict";
import * as fc from "fast-check";

const TREE = String.raw`
  for d in . a b a/b a/b/a ab/a/b 'a b' photos photos/2020/05 x/photos é; do
    mkdir -p "t/$d"
    for f in a.log B1 'a*' '[a' ']' - '!' 'x ' 'x\' é.thumb 1.thumb 1.jpg; do touch "t/$d/$f"; done
  done
  touch t/ab/b t/photos/a "$(printf 't/a/caf\351')" "$(printf 't/b/\357\277\275')"`;
const WRITTEN = [
  ...["photos/*.thumb", "./photos/*", "*/b", "a/*/a", "a/", "b/", "*/*/*.jpg", "a*b*log", "a?b", "photos*5/", "a b/*"],
  ...["[[:upper:]]1", "[!a-z]", "*[ \\]", "?.thumb", "é/?.t*", "\\[a", "a\\*", "p*s/*[0-9]/*.[jt]*", "**/a/**/-"],
];
const PIECES = ["a", "b", "/", "/", "*", "*", "?", ".log", "[ab]", "[!a]", "photos", "1"];

async function rulesFor(root: string, ...exclude_patterns: string[]) {
  const scope = { exclude_patterns, without: [] };
  const listing = await listTree(root, scope);
  const skipped = unreadablePaths(listing);
  return { listing, skipped, rules: ignoreRules(listing, scope, skipped) };
}

Deno.test("Kopia, given the rules for a pattern, sees just what the listing has", async () => {
  await needTools("kopia");
  await using tree = await scratch(TREE);
  const kopia = `KOPIA_PASSWORD=test KOPIA_CHECK_FOR_UPDATES=false KOPIA_CACHE_DIRECTORY=$PWD/cache \
    ${TOOLS}/bin/kopia --config-file=$PWD/config --disable-file-logging`;
  const random = fc.array(fc.constantFrom(...PIECES), { minLength: 2, maxLength: 5 }).map((pieces) => pieces.join(""));
  const patterns = [...new Set([...WRITTEN, ...await fc.sample(random, { seed: 3, numRuns: 150 })])];
  await tree.sh(`mkdir all; for n in $(seq 0 ${patterns.length - 1}); do cp -al t all/$n; done`);
  const policies: Record<string, object> = {};
  const expected: string[][] = [];
  for (const [index, pattern] of patterns.entries()) {
    const { listing, skipped, rules } = await rulesFor(`${tree.path}/t`, pattern);
    policies[`user@host:${tree.path}/all/${index}`] = { files: { ignore: rules } };
    const paths = listing.directories.values().flatMap(pathsIn).map(([path]) => path);
    expected.push(paths.filter((path) => path !== "" && !skipped.has(path)).map(toText).toArray().sort());
  }
  await Deno.writeTextFile(`${tree.path}/policies`, JSON.stringify(policies));
  await tree.sh(`
    ${kopia} repository create filesystem --path $PWD/repository --override-username user --override-hostname host
    ${kopia} policy import <policies
    ${kopia} snapshot create --json $PWD/all >snapshot`);
  const { rootEntry } = JSON.parse(await Deno.readTextFile(`${tree.path}/snapshot`));
  await tree.sh(`${kopia} snapshot restore ${rootEntry.obj} $PWD/seen`);
  for (const [index, pattern] of patterns.entries()) {
    const { directories } = await listTree(`${tree.path}/seen/${index}`, { exclude_patterns: [], without: [] });
    const seen = directories.values().flatMap(pathsIn).map(([path]) => toText(path)).filter(Boolean).toArray();
    assert.deepEqual([pattern, seen.sort()], [pattern, expected[index]]);
  }
});

Deno.test("the number of rules does not grow with the number of matches", async () => {
  await using tree = await scratch(String.raw`
    mkdir shallow
    for n in $(seq 200); do
      mkdir -p photos/$n/cache users/$n/photos
      touch photos/$n.thumb photos/$n/t.thumb users/$n/photos/t.thumb "$(printf "users/$n/caf\351")" shallow/$n.kopia-entry
    done`);
  const { rules } = await rulesFor(tree.path, "photos/*.thumb", "[0-9]/cache/");
  assert.deepEqual(rules.sort(), [
    "*\ufffd*",
    "/**/[\\1\\2\\3\\4\\5\\6\\7\\8\\9]/cache/",
    "/**/photos/*.thumb",
    "/**/photos/*/**/*.thumb",
    "/shallow",
  ]);
});
