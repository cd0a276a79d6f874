import assert from "node:assert/strict";
import { changedEntries } from "../../src/backup/capture/changes.ts";
import { Spool } from "../../src/backup/capture/spool.ts";
import { FOR_EVER } from "../../src/backup/capture/write-barrier.ts";
import { linklessView } from "../../src/tree/linkless-view.ts";
import { LIMITS, listTree, totalsOf } from "../../src/tree/listing.ts";
import { ParallelComparison } from "../../src/tree/parallel-comparison.ts";
import { scratch } from "../rig/scratch-tree.ts";
import { waitFor } from "../rig/wait.ts";

const WHOLE = { exclude_patterns: [], without: [] };

Deno.test("links swapped in between the listing and the copy are not followed", async () => {
  await using tree = await scratch(
    "mkdir -p source/dir outside spool; echo mine >source/dir/f; echo mine >source/g; echo theirs >outside/f",
  );
  const entries = changedEntries(await listTree(`${tree.path}/source`, WHOLE), undefined);
  await tree.sh("mv source/dir source/g .; ln -s ../outside source/dir; ln -s ../outside/f source/g");
  using spool = new Spool(`${tree.path}/spool`, false);
  const unsettled = await spool.take(`${tree.path}/source`, entries, FOR_EVER, () => {});
  assert.deepEqual(unsettled.filter((path) => path !== "").sort(), ["dir", "dir/f", "g"]);
  assert.deepEqual([...Deno.readDirSync(`${tree.path}/spool/contents`)], []);
});

Deno.test("the view that Kopia and tar get shows links, and follows none", async () => {
  await using tree = await scratch(
    "mkdir source outside; echo mine >source/f; echo theirs >outside/f; ln -s ../outside source/dir",
  );
  await using view = await linklessView(`${tree.path}/source`);
  assert.equal(await Deno.readTextFile(`${view.path}/f`), "mine\n");
  assert.equal(await Deno.readLink(`${view.path}/dir`), "../outside");
  await assert.rejects(Deno.readTextFile(`${view.path}/dir/f`), Deno.errors.FilesystemLoop);
});

Deno.test("a tree past the limits of depth or path length is refused by name", async () => {
  await using deep = await scratch(`mkdir -p ${"d/".repeat(LIMITS.depth + 1)}`);
  await assert.rejects(listTree(deep.path, WHOLE), /more than 512 deep/);
  await using long = await scratch(`mkdir -p ${`${"n".repeat(240)}/`.repeat(16)}`);
  await assert.rejects(listTree(long.path, WHOLE), /more than 3800 bytes/);
});

Deno.test("comparing threads vouch for unchanged directories, and for no other", async () => {
  await using tree = await scratch("mkdir files; for d in $(seq 200); do mkdir files/$d; touch files/$d/f; done");
  const earlier = await listTree(tree.path, WHOLE);
  // Threads are started for large trees only.
  const top = earlier.directories.get("");
  const pretended = { ...top, contents: { ...top.contents, totals: { ...top.contents.totals, files: 1e5 } } };
  const directories = new Map([...earlier.directories, ["", pretended]]);
  await tree.sh("echo changed >files/7/f");
  using comparison = new ParallelComparison(tree.path, { ...earlier, directories }, assert.fail);
  const knownUnchanged = comparison.begin();
  // Asking about a directory takes it from the threads, so this asks about the ones that they reach last.
  const paths = [...directories.keys()].filter((path) => path !== "files/7");
  await waitFor(async () => {
    await new Promise((resolve) => setTimeout(resolve, 200));
    return knownUnchanged(paths.shift());
  }, "a thread's verdict");
  assert.equal(knownUnchanged("files/7"), false);
  assert.equal(totalsOf(await listTree(tree.path, WHOLE, { earlier, knownUnchanged })).size, "changed\n".length);
});
