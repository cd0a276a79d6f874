// How large a source is, without walking all of one that is huge.
import { guarded } from "../../host/guard/guarded.ts";
import { unlessGone } from "../../host/libc.ts";
import { childPath, namesByParent, type Raw, toRaw } from "../../host/raw-path.ts";
import { Cursor } from "../../tree/cursor.ts";
import { packDirectory } from "../../tree/directory-reading.ts";
import { unpack } from "../../tree/entry.ts";
import { omissionRule, type Scope } from "../../tree/exclusion.ts";
import type { Pace } from "../../tree/listing.ts";

/** From here on a source is large. */
const LARGE = { bytes: 100e9, files: 500_000 };
const MOST_SECONDS = 15;

export interface Measure {
  size: number;
  files: number;
  /** False if there is more than was counted. */
  whole: boolean;
}

export function isLarge({ size, files, whole }: Measure): boolean {
  return size >= LARGE.bytes || files >= LARGE.files || !whole;
}

/** Counts until the tree is known to be large, or has taken too long. */
export const measureBriefly = guarded("measureBriefly", async (root, scope: Scope, pace?: Pace): Promise<Measure> => {
  const endsAt = performance.now() + MOST_SECONDS * 1000;
  const omit = omissionRule(scope);
  const elsewhere = namesByParent(scope.without.map(toRaw));
  const measure = { size: 0, files: 0, whole: true };
  const pending: Raw[] = [""];
  using cursor = new Cursor(root);
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    if (isLarge(measure) || performance.now() > endsAt) return { ...measure, whole: false };
    const path = next;
    const isUnwanted = (name: Raw): boolean => omit(childPath(path, name), { name, type: "directory" }) !== undefined;
    const selection = { only: scope.only, unexamined: elsewhere.get(path), isUnwanted };
    for (const entry of unlessGone(() => [...unpack(packDirectory(cursor.directory(path), selection))]) ?? []) {
      if (omit(childPath(path, entry.name), entry)) continue;
      if (entry.type === "directory") pending.push(childPath(path, entry.name));
      if (entry.type === "file") [measure.size, measure.files] = [measure.size + entry.size, measure.files + 1];
    }
    await pace?.();
  }
  return measure;
});
