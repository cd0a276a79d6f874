// feed-trials.ts FILESYSTEM DIRECTORY TRIALS: changes a source around a change feed, and prints what came of each
// trial. It mounts, so it is run in namespaces of its own.
import { sleep } from "../../src/host/concurrency.ts";
import { WHOLE } from "../../src/tree/exclusion.ts";
import { FedListing } from "../../src/tree/fed-listing.ts";
import { type Listing, listTree, pathsIn } from "../../src/tree/listing.ts";
import { CHECKOUT } from "./tools.ts";

/** Lines for quiet-writer.py, by when they run. */
export interface Trial {
  beforeFeed?: string;
  beforeStop?: string;
  atStop?: string;
  afterStart?: string;
  root?: string;
}

const [filesystem, directory, trialsText] = Deno.args as [string, string, string];
const TREE = `mkdir -p source/a/b source/c outside/d; echo in >outside/d/in
  for f in outside/other source/f source/a/f source/a/b/f source/c/f source/c/g; do head -c 8192 /dev/urandom >$f; done
  ln source/a/b/f outside/link; ln source/c/g source/twin`;

function startWriter() {
  const options = { args: [`${CHECKOUT}/tests/rig/quiet-writer.py`], stdin: "piped", stdout: "piped" } as const;
  const child = new Deno.Command("/usr/bin/python3", options).spawn();
  const [input, answers] = [child.stdin.getWriter(), child.stdout.getReader()];
  return {
    async run(line: string | undefined) {
      if (!line) return;
      // Change times move in ticks.
      await sleep(25);
      await input.write(new TextEncoder().encode(`${line}\n`));
      if ((await answers.read()).done) throw new Error(`This failed: ${line}`);
      await sleep(25);
    },
    [Symbol.asyncDispose]: () => input.close().then(() => child.status).then(() => {}),
  };
}

function facts({ directories }: Listing): string {
  const entries = directories.values().flatMap(pathsIn).toArray();
  return Deno.inspect(entries.map(([path, entry]) => [path, { ...entry, allocated: 0 }]).sort(), {
    iterableLimit: 1e5,
  });
}

await using writer = startWriter();
const sh = (script: string) => writer.run(`sh(${JSON.stringify(script)})`);
await sh(`cd ${directory}; truncate -s 400M disk; mkfs.${filesystem} -q disk; mkdir top; mount -o loop disk top`);
const outcomes: Record<string, string> = {};
for (const [index, [name, trial]] of Object.entries<Trial>(JSON.parse(trialsText)).entries()) {
  const home = `${directory}/top/${index}`;
  const root = `${home}/${trial.root ?? "source"}`;
  await writer.run(`os.mkdir("${home}"); os.chdir("${home}"); sh(${JSON.stringify(TREE)}); ${trial.beforeFeed ?? ""}`);
  using fed = await FedListing.start(root, WHOLE);
  const earlier = await listTree(root, WHOLE);
  await writer.run(trial.beforeStop);
  await fed.beforeStop(earlier);
  if (name === "more events than the kernel keeps") {
    // Synchronously, so that the feed is not read meanwhile.
    for (let file = 0; file < 20_000; file++) Deno.createSync(`${home}/outside/${file}`).close();
  }
  await writer.run(trial.atStop);
  const [listing, truth] = [await fed.list(), await listTree(root, WHOLE)];
  await writer.run(trial.afterStart);
  const missed = await fed.findMissed();
  const seen = listing &&
    (facts(listing) !== facts(truth) ? "wrong" : facts(truth) === facts(earlier) ? "same" : "seen");
  outcomes[name] = (seen ?? `doubt: ${fed.doubt}`) + (missed === undefined ? "" : `, discarded for "${missed}"`);
}
console.log(JSON.stringify(outcomes));
