// Which entries of a directory belong to a source, and why the others are left out.
import { basename, dirname, join } from "node:path";
import { type Raw, toRaw, toText } from "../host/raw-path.ts";
import type { Entry } from "./entry.ts";
import { Pattern } from "./pattern.ts";

/** Our work directories have such a name, and are never backed up or replaced. */
export const WORK_PREFIX = ".kopi-docka-work-";
const WORK_NAME = /^\.kopi-docka-work-[0-9a-f]{12}$/;

export type Omission = "excluded" | "socket" | "elsewhere";

/** Which part of a directory is the source. */
export interface Scope {
  /** Patterns as tar's --exclude takes them. */
  exclude_patterns: string[];
  /** Relative paths that are somebody else's. */
  without: string[];
  /** For a source that is one file: its name in the directory. */
  only?: Raw;
  /** For a swap of only these entries, with all below them. Listings pay no heed to it. */
  paths?: Raw[];
}

/** A directory with nothing left out. */
export const WHOLE: Scope = { exclude_patterns: [], without: [] };

/** The directory that holds a source at `path`, and the part of it that is the source. */
export function scoped(path: string, shape: "directory" | "file", scope: Scope): { root: string; scope: Scope } {
  if (shape === "directory") {
    return {
      root: path,
      scope: { exclude_patterns: scope.exclude_patterns, without: scope.without, paths: scope.paths },
    };
  }
  return { root: dirname(path), scope: { ...WHOLE, only: toRaw(basename(path)) } };
}

/** The reverse of `scoped`. */
export function pathOf(root: string, { only }: Scope): string {
  return only === undefined ? root : join(root, toText(only));
}

export function isWorkName(name: Raw): boolean {
  return WORK_NAME.test(name);
}

export function omissionRule(scope: Scope): (path: Raw, entry: Pick<Entry, "name" | "type">) => Omission | undefined {
  const without = new Set(scope.without.map(toRaw));
  const patterns = scope.only === undefined ? scope.exclude_patterns.map(Pattern.of) : [];
  return (path, entry) => {
    if (entry.type === "socket") return "socket";
    if (without.has(path) || entry.type === "directory" && isWorkName(entry.name)) return "elsewhere";
    return patterns.some((each) => each.matches(toText(path), entry.type === "directory")) ? "excluded" : undefined;
  };
}

/** Whether a scope leaves out this path, or a directory above it. */
export function isLeftOut(
  path: string,
  scope: Pick<Scope, "without" | "exclude_patterns">,
  isDirectory = true,
): boolean {
  const patterns = scope.exclude_patterns.map(Pattern.of);
  return path !== "" && path.split("/").some((_, index, names) => {
    const part = names.slice(0, index + 1).join("/");
    return scope.without.includes(part) ||
      patterns.some((each) => each.matches(part, isDirectory || index < names.length - 1));
  });
}
