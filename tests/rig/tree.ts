import type { Machine } from "./machine.ts";
import { CHECKOUT } from "./tools.ts";

export interface TreeEntry {
  /** As in `ls -l`, with `f` for a file. */
  type: string;
  mode: string;
  owner: string;
  /** In nanoseconds. */
  mtime: string;
  /** In hex. ACLs and capabilities are among them. */
  xattrs?: Record<string, string>;
  /** The first name of the same inode. */
  hardLinkTo?: string;
  sha256?: string;
  size?: number;
  holes?: boolean;
  target?: string;
  device?: string;
}

/** Every entry of a directory or single file by relative path, with "." for the root; for `assert.deepEqual`. */
export async function describeTree(
  host: Machine,
  path: string,
  { ignore = [] }: { ignore?: (keyof TreeEntry)[] } = {},
): Promise<Record<string, TreeEntry>> {
  const json = await host.output(["/usr/bin/python3", `${CHECKOUT}/tests/rig/describe-tree.py`, path]);
  const tree: Record<string, TreeEntry> = JSON.parse(json);
  for (const entry of Object.values(tree)) for (const field of ignore) delete entry[field];
  return tree;
}
