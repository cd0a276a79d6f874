import assert from "node:assert/strict";
import * as fc from "fast-check";
import { changedEntries } from "../../src/backup/capture/changes.ts";
import { sleep } from "../../src/host/concurrency.ts";
import { joinRecords, recordsOf, withChangeTime } from "../../src/tree/entry.ts";
import { LARGE_PACKING_WORDS, listTree, trustedBefore } from "../../src/tree/listing.ts";
import { differingEntries } from "../../src/tree/packing-difference.ts";
import { ParallelComparison } from "../../src/tree/parallel-comparison.ts";
import { scratch } from "../rig/scratch-tree.ts";

const SCOPE = { exclude_patterns: ["*.tmp"], without: [] };

Deno.test("two packings differ in just the names that came, went or changed, in whatever order they are", async () => {
  await using tree = await scratch("for n in $(seq 12); do touch $n long-name-$n; done");
  const records = [...recordsOf((await listTree(tree.path, SCOPE)).directories.get("").contents.packed)];
  const some = fc.oneof(fc.subarray(records), fc.shuffledSubarray(records));
  const late = 1n << 62n;
  fc.assert(fc.property(some, some, some, some, (earlier, later, touched, named) => {
    const packings = [
      joinRecords(earlier.map(({ record }) => record)),
      joinRecords(later.map((each) => touched.includes(each) ? withChangeTime(each.record, late) : each.record)),
    ];
    const names = new Set(named.map(({ entry }) => entry.name));
    const found = (a, b, also) =>
      differingEntries(a, b, also).map(({ before, now }) => `${before?.name} ${now?.name}`).sort();
    const expected = records.flatMap((each) => {
      const [before, now] = [earlier, later].map((side) => side.includes(each) ? each.entry.name : undefined);
      return before !== now || now && (touched.includes(each) || names.has(now)) ? `${before} ${now}` : [];
    });
    assert.deepEqual(found(...packings, { names }), expected.sort());
    assert.deepEqual(
      found(packings[1], packings[1], { changedFrom: late }),
      later.filter((each) => touched.includes(each)).map(({ entry: { name } }) => `${name} ${name}`).sort(),
    );
  }));
});

Deno.test("a large directory that threads help to list is listed as without them", async () => {
  await using tree = await scratch("seq 12000 | xargs touch; mkdir sub other; touch a.tmp; ln -s 1 link");
  const changes = [
    ["echo x >7; echo y >11999; chmod 600 500; echo z >a.tmp", ["11999", "500", "7"]],
    ["rm link a.tmp $(seq 100 200); touch new b.tmp sub/f; rmdir other; mv 9 8", ["", "8", "new", "sub", "sub/f"]],
    ["rm $(seq 300 900); mkdir 300", ["", "300"]],
  ];
  const facts = ({ directories }) =>
    new Map(
      directories.values().map((
        { path, contents: { packed, totals, omitted } },
      ) => [path, [[...packed], totals, omitted]]),
    );
  for (const [script, paths] of changes) {
    await sleep(50);
    const earlier = await listTree(tree.path, SCOPE);
    const top = earlier.directories.get("");
    assert.ok(top.contents.packed.length > LARGE_PACKING_WORDS);
    // Threads are started for larger trees only.
    const pretended = { ...top, contents: { ...top.contents, totals: { ...top.contents.totals, files: 1e5 } } };
    const directories = new Map([...earlier.directories, ["", pretended]]);
    using comparison = new ParallelComparison(tree.path, { ...earlier, directories }, assert.fail);
    await tree.sh(script);
    await sleep(50);
    const known = comparison.begin();
    await sleep(1000);
    const later = await listTree(tree.path, SCOPE, { earlier, knownUnchanged: known });
    assert.deepEqual(facts(later), facts(await listTree(tree.path, SCOPE)));
    const baseline = { listing: earlier, trustedBefore: trustedBefore(earlier), unusable: new Set(), moved: new Set() };
    assert.deepEqual([...changedEntries(later, baseline).keys()].sort(), paths);
  }
});
