import type { RepositoryContext } from "../context.ts";
import { Failure } from "../errors.ts";
import { counting } from "../events.ts";
import { allFinished } from "../host/concurrency.ts";
import { feed, killGroup, onAbort, spawnChild } from "../host/process.ts";
import { readTar } from "../points/legacy/tar-check.ts";
import type { SavedSource } from "../points/restore-point.ts";
import { warnOfAttributes } from "./sidecar.ts";

const TAR_FLAGS = ["--extract", "--preserve-permissions", "--same-owner", "--numeric-owner", "--xattrs"]
  .concat(
    "--xattrs-include=*",
    "--acls",
    "--delay-directory-restore",
    "--warning=no-timestamp",
    "--blocking-factor=512",
  );

/** GNU tar refuses `..` in names, and makes links that could lead outside only after all else. */
export async function extractTar(
  context: RepositoryContext,
  source: SavedSource,
  directory: string,
  onProgress: (doneBytes: number) => void,
  members: string[] = [],
): Promise<void> {
  const { repository, signal } = context;
  const args = [...TAR_FLAGS, "--read-full-records", "--ignore-zeros", "--file=-", `--directory=${directory}`].concat(
    "--no-unquote",
    "--",
    members,
  );
  const tar = spawnChild("tar", { args, clearEnv: true, stdin: "piped", stdout: "null", stderr: "piped" });
  using _abort = onAbort(signal, () => killGroup(tar));
  const complaints = new Response(tar.stderr).text();
  await allFinished<unknown>([
    feed(tar, counting(readTar(repository, source.snapshot, signal), onProgress)),
    complaints,
  ]);
  signal.throwIfAborted();
  // tar only warns when it cannot set an attribute.
  const lines = (await complaints).trim().split("\n");
  const isUnsupported = (line: string): boolean => line.endsWith("Operation not supported");
  const [unsupported] = lines.filter(isUnsupported);
  if (unsupported) warnOfAttributes(context.reporter, source, unsupported);
  const said = lines.filter((line) => !isUnsupported(line)).slice(0, 3).join("; ");
  if ((await tar.status).success && !/Cannot /.test(said)) return;
  throw new Failure(
    `tar could not unpack ${source.name}: ${said || "it was killed"}`,
    "Nothing was replaced. Check that disk, or pick another point with --at.",
  );
}
