import { join } from "node:path";
import { Failure } from "../../errors.ts";
import { feed, killGroup, onAbort, spawnChild } from "../../host/process.ts";
import { linklessView } from "../../host/tree/linkless-view.ts";
import { entriesOf, type Listing, listTree, totalsOf } from "../../host/tree/listing.ts";
import { childPath, rawBytes } from "../../host/tree/raw-path.ts";
import { sidecarFile, TAR_FILE } from "../../points/layout.ts";
import { type Capture, type Captured, type CaptureTask, sourceTags, type Step } from "./capture.ts";
import { streamArchive } from "./engine-archive.ts";
import { writeNodeLinks } from "./sidecar-writer.ts";
import { socketsIn } from "./tree-copy.ts";

const TAR_FLAGS = ["--create", "--format=posix", "--pax-option=delete=atime,delete=ctime", "--numeric-owner"]
  .concat("--xattrs", "--xattrs-include=*", "--acls", "--sparse", "--no-recursion", "--blocking-factor=512");

/** One tar, from GNU tar or from the engine, is piped into Kopia in the window. */
export function streamCapture(task: CaptureTask): Capture {
  let captured: Captured | undefined;
  return {
    async freeze(step): Promise<void> {
      captured = await (task.source.access === "archive" ? streamArchive(task, step) : streamTar(task, step));
    },
    finish: () => captured ? Promise.resolve(captured) : Promise.reject(new Error("The source was not frozen")),
    [Symbol.asyncDispose]: () => Promise.resolve(),
  };
}

export async function streamTar(task: CaptureTask, step: Step): Promise<Captured> {
  const listing = await listTree(task.root, task.scope, step);
  const { size } = totalsOf(listing);
  const part = await task.store.save(`Saving ${task.source.name}`, size, {
    source: task.kopiaSource,
    tags: sourceTags(task, size, "tar"),
    content: { fileName: TAR_FILE, data: tarOf(task, listing, step.signal) },
    signal: step.signal,
  });
  await writeNodeLinks(join(task.recipeDirectory, sidecarFile(part.id)), listing);
  return { part, capture: "stream", format: "tar", sizeBytes: size, sockets: socketsIn(listing) };
}

/** tar gets its names from our listing, so that excludes mean the same in every capture. Throws unless tar succeeds. */
async function* tarOf(task: CaptureTask, listing: Listing, signal: AbortSignal): AsyncGenerator<Uint8Array> {
  using view = task.root === "/" ? undefined : linklessView(task.root);
  const tar = spawnChild("tar", {
    args: [...TAR_FLAGS, ...task.still ? [] : ["--ignore-failed-read"], "--file=-", `--directory=${view?.path ?? "/"}`]
      .concat("--null", "--no-unquote", "--verbatim-files-from", "--files-from=-"),
    clearEnv: true,
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  });
  using _abort = onAbort(signal, () => killGroup(tar));
  const fed = feed(tar, ReadableStream.from(memberNames(listing, task.scope.only === undefined)));
  const complaints = new Response(tar.stderr).text();
  let drained = false;
  try {
    yield* tar.stdout;
    drained = true;
  } finally {
    if (!drained) killGroup(tar);
    await Promise.all([fed, complaints, tar.status]);
  }
  signal.throwIfAborted();
  const { code, signal: killedBy } = await tar.status;
  const said = (await complaints).trim().split("\n").slice(0, 3).join("; ");
  // Exit 1 says that a file changed while it was read.
  if (killedBy || code > (task.still ? 0 : 1)) {
    const cause = killedBy ? `killed by ${killedBy}` : said || `exit ${code}`;
    throw new Failure(
      `tar could not read ${task.source.name}: ${cause}`,
      "Check that it is GNU tar, and that the files can be read.",
    );
  }
  if (said) task.reporter.warning(said);
}

function* memberNames(listing: Listing, withRoot: boolean): Generator<Uint8Array> {
  for (const { path, contents } of listing.directories.values()) {
    const files = entriesOf(contents).filter(({ type }) => type !== "directory").map(({ name }) =>
      childPath(path, name)
    );
    yield rawBytes([...path !== "" || withRoot ? [path] : [], ...files].map((each) => `./${each}\0`).join(""));
  }
}
