// Streams a stored file, or a stored directory as a tar, without writing anything to disk.
import tar from "tar-stream";
import type { RepositoryContext } from "../../context.ts";
import { Failure } from "../../errors.ts";
import { toText } from "../../host/raw-path.ts";
import { tarEntries } from "../../host/tar.ts";
import { readTar } from "../legacy/tar-check.ts";
import type { Holding } from "./holdings.ts";
import { isAtOrBelow, nodesFrom, type StoredNode } from "./stored-tree.ts";

const WHOLE_SOURCE = `Download the whole source, or use "kopi-docka restore --to".`;

export async function* fileContent(
  { repository, signal }: RepositoryContext,
  holding: Holding,
  node: StoredNode,
): AsyncGenerator<Uint8Array> {
  if ("file" in holding) return yield holding.file.content;
  if (node.content?.kind === "object") return yield* repository.kopia.stream(["show", node.content.id], { signal });
  const { member } = node.original ?? node;
  for await (const { header, content } of tarEntries(readTar(repository, holding.source.snapshot, signal))) {
    if (header.pax?.["GNU.sparse.name"] === member) throw hasHoles(node);
    if (header.name === member) return yield* content;
  }
  throw new Failure(`The tar of ${holding.label} lacks ${toText(node.path)}`, `Run "kopi-docka verify".`);
}

/** Names in the tar begin below the directory. It has what Kopia keeps, and not what only the sidecar knows. */
export async function* directoryTar(
  context: RepositoryContext,
  holding: Holding,
  node: StoredNode,
): AsyncGenerator<Uint8Array> {
  const { repository, signal } = context;
  if (node.content?.kind === "object") {
    const args = ["snapshot", "restore", "--mode=tar", "--no-progress", node.content.id, "/dev/stdout"];
    return yield* repository.kopia.stream(args, { signal });
  }
  if ("file" in holding) throw new Error("A project file is no directory");
  const whole = readTar(repository, holding.source.snapshot, signal);
  yield* node.path === "" ? whole : partOfTar(whole, node, await nodesFrom(await holding.tree(), node));
}

async function* partOfTar(
  whole: AsyncIterable<Uint8Array>,
  top: StoredNode,
  nodes: StoredNode[],
): AsyncGenerator<Uint8Array> {
  const stray = nodes.find(({ original }) => original && !isAtOrBelow(original.path, top.path));
  if (stray) throw new Failure(`${toText(stray.path)} is a hard link to a file outside that directory`, WHOLE_SOURCE);
  const byMember = new Map(nodes.filter((node) => node !== top).map((node) => [node.member, node]));
  const nameOf = ({ path }: StoredNode): string => toText(path.slice(top.path.length + 1));
  const pack = tar.pack();
  const fill = async (): Promise<void> => {
    for await (const { header, content } of tarEntries(whole)) {
      if (pack.destroyed) return;
      const node = byMember.get(header.pax?.["GNU.sparse.name"] ?? header.name);
      if (!node) continue;
      if (header.pax?.["GNU.sparse.name"]) throw hasHoles(node);
      const { mode, uid, gid, mtime, size } = header;
      const linkname = node.original ? nameOf(node.original) : header.linkname ?? undefined;
      const type = (["link", "symlink", "directory", "file"] as const).find((each) => each === header.type);
      if (!type) continue;
      const entry = pack.entry({ name: nameOf(node), type, mode, uid, gid, mtime, size, linkname });
      let wake = (): void => {};
      // The pack's own stream tells its reader of a failure.
      entry.on("drain", () => wake()).on("close", () => wake()).on("error", () => wake());
      for await (const chunk of content) {
        if (entry.destroyed) return;
        if (!entry.write(chunk)) await new Promise<void>((resolve) => wake = resolve);
      }
      if (type === "file") entry.end(null);
    }
    pack.finalize();
  };
  const filling = fill().catch((error: Error) => pack.destroy(error));
  try {
    yield* pack as AsyncIterable<Uint8Array>;
  } finally {
    pack.destroy();
    await filling;
  }
}

function hasHoles({ path }: StoredNode): Failure {
  return new Failure(`${toText(path)} has holes, and is stored in a tar`, WHOLE_SOURCE);
}
