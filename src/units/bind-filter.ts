import { basename, resolve } from "node:path";
import type { BindFilter } from "../config/bind-filter.ts";
import { isWithin } from "../host/paths.ts";

const NEVER_DATA = ["/proc", "/sys", "/dev", "/run", "/var/run"];

export function isFilteredOut(path: string, filter: BindFilter | undefined): boolean {
  const { prefixes = [], basenames = [] } = filter ?? {};
  return prefixes.some((prefix) => isWithin(path, resolve(prefix))) || basenames.includes(basename(path));
}

/** A filter's prefixes replaced the Python tool's list of system paths, so it saved those that they leave out. */
export function isLetThrough(path: string, filter: BindFilter | undefined, dataRoot: string): boolean {
  return filter?.prefixes !== undefined && !isFilteredOut(path, filter) && path !== "/" &&
    ![...NEVER_DATA, dataRoot].some((tree) => isWithin(path, tree));
}
