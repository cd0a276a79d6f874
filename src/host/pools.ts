// A place in a mergerfs pool has further paths, one on each branch. Pure.
import { join, relative } from "node:path";
import { isWithin } from "./paths.ts";

/** Where a whole pool is mounted, and the tops of its branches, all with links resolved. */
export interface PoolLayout {
  path: string;
  branches: string[];
}

/** Where a place in a pool is, or would be, on each branch. */
export function pathsOnBranches(realPath: string, pools: PoolLayout[]): string[] {
  return pools.filter(({ path }) => isWithin(realPath, path))
    .flatMap(({ path, branches }) => branches.map((top) => join(top, relative(path, realPath))));
}

/** Where pools show a place on a branch. Not for a whole branch, which is how the pool's own server mounts it. */
export function pathsInPools(realPath: string, pools: PoolLayout[]): string[] {
  return pools.flatMap(({ path, branches }) =>
    branches.filter((top) => top !== realPath && isWithin(realPath, top))
      .map((top) => join(path, relative(top, realPath)))
  );
}

/** The path, and the others that lead to some of the same files. */
export function allPathsOf(realPath: string, pools: PoolLayout[]): string[] {
  return [realPath, ...pathsOnBranches(realPath, pools), ...pathsInPools(realPath, pools)];
}
