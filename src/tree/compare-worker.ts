// A thread of `parallel-comparison.ts`, which marks the directories that are as an earlier listing has them.
import { unlessGone } from "../host/libc.ts";
import { type Assignment, DirectoryVerdict } from "./comparison-job.ts";
import { Cursor } from "./cursor.ts";
import { isAsPacked, packDirectory } from "./directory-reading.ts";
import { samePacking } from "./entry.ts";

let assignment: Assignment | undefined;

/** The first message is the assignment; the second says that the writers have stopped. */
self.addEventListener("message", (event: Event) => {
  if (!assignment) return void (assignment = (event as MessageEvent<Assignment>).data);
  const { root, paths, packings, slices, verdicts } = assignment;
  using cursor = new Cursor(root);
  for (let index = paths.length - 1; index >= 0; index--) {
    const previous = Atomics.compareExchange(verdicts, index, DirectoryVerdict.open, DirectoryVerdict.taken);
    if (previous !== DirectoryVerdict.open) continue;
    const earlier = packings[index];
    const isUnchanged = earlier && unlessGone(() => {
      const directory = cursor.directory(paths[index] ?? "");
      return slices.has(index) ? isAsPacked(directory, earlier) : samePacking(packDirectory(directory), earlier);
    });
    if (isUnchanged) Atomics.store(verdicts, index, DirectoryVerdict.unchanged);
  }
});
