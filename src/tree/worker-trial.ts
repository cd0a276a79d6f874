// Runs the comparing thread on a small tree, which `parallel-comparison.ts` would not start one for.
import { sleep } from "../host/concurrency.ts";
import { type Assignment, DirectoryVerdict } from "./comparison-job.ts";
import type { Listing } from "./listing.ts";

const PATIENCE_MS = 30_000;

/** Whether the thread finds every directory of a tree as its listing has it. Throws what the thread throws. */
export async function vouchesForTree(root: string, { directories }: Listing): Promise<boolean> {
  const packings = [...directories.values()].map(({ contents }) => contents.packed);
  const verdicts = new Uint8Array(new SharedArrayBuffer(directories.size));
  const worker = new Worker(new URL("./compare-worker.ts", import.meta.url), { type: "module" });
  using _worker = { [Symbol.dispose]: () => worker.terminate() };
  const failed = Promise.withResolvers<never>();
  worker.onerror = (event) => {
    event.preventDefault();
    failed.reject(new Error(event.message));
  };
  worker.postMessage(
    { root, paths: [...directories.keys()], packings, slices: new Set(), verdicts } satisfies Assignment,
  );
  worker.postMessage("begin");
  for (const end = performance.now() + PATIENCE_MS; performance.now() < end;) {
    if (verdicts.every((_, index) => Atomics.load(verdicts, index) === DirectoryVerdict.unchanged)) return true;
    await Promise.race([sleep(10), failed.promise]);
  }
  return false;
}
