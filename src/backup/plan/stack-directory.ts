// The rest of a stack's directory: its scripts, links, build context and notes, as far as they are small.
import { basename, join, relative, resolve } from "node:path";
import { messageOf } from "../../errors.ts";
import { guarded } from "../../host/guard/guarded.ts";
import { unlessGone } from "../../host/libc.ts";
import { isWithin } from "../../host/paths.ts";
import { ancestorsOf, childPath, isUtf8, type Raw, toRaw, toText } from "../../host/raw-path.ts";
import type { Manifest } from "../../points/manifest.ts";
import type { SavedFile } from "../../points/restore-point.ts";
import { formatBytes, sum } from "../../quantities.ts";
import { readLink } from "../../tree/attributes.ts";
import { readWhole } from "../../tree/content.ts";
import { Cursor } from "../../tree/cursor.ts";
import { namesOf } from "../../tree/directory-reading.ts";
import { type Entry, statEntry } from "../../tree/entry.ts";
import { isLeftOut, isWorkName, type Scope } from "../../tree/exclusion.ts";
import { stacksInside } from "../../units/data-map.ts";
import { hostPathOf } from "../../units/mounts.ts";
import type { UnitSettings } from "../../units/settings.ts";
import type { LeftOut } from "../../units/sources.ts";
import { labelledDirectoryOf } from "../../units/stack-directory.ts";
import { isSystemTree } from "../../units/system-trees.ts";
import type { Inventory, Unit } from "../../units/unit.ts";

const MOST = { bytes: 16e6, entries: 1000 };
const TOO_LARGE = `the rest of a stack's directory is saved only up to ${
  formatBytes(MOST.bytes)
} and ${MOST.entries} entries`;
/** A Compose file that was put here does not make all of it the stack's. */
const COMMON_DIRECTORY = /^\/(root|home(\/[^/]+)?|srv|opt|mnt|media)$/;

export interface StackRest {
  files: SavedFile[];
  links: NonNullable<Manifest["links"]>;
  directories: NonNullable<Manifest["directories"]>;
  leftOut: LeftOut[];
}

/** `project` are the stack's Compose and env files, which bear its label out and are saved or named already. */
export async function findStackRest(
  unit: Unit,
  { files: project, leftOut: withheld }: Pick<StackRest, "files" | "leftOut">,
  inventory: Inventory,
  settings: Pick<UnitSettings, "secrets" | "exclude_patterns" | "skip_sources">,
  ownPaths: string[],
): Promise<StackRest> {
  const rest: StackRest = { files: [], links: [], directories: [], leftOut: [] };
  const named = labelledDirectoryOf(unit.containers, inventory.images);
  const facts = inventory.paths.get(named ?? "");
  const isBorneOut = project.some(({ path, role }) => named && role === "compose" && isWithin(path, named));
  if (!named || facts?.shape !== "directory" || facts.escapingLink || !isBorneOut) return rest;
  const home = facts.realPath;
  const mountedBy = (containers: Unit["containers"]): string[] =>
    containers.flatMap(({ Mounts }) => Mounts)
      .flatMap((mount) => inventory.paths.get(hostPathOf(mount, inventory) ?? "")?.realPath ?? []);
  const isInSource = mountedBy(unit.containers).some((path) =>
    isWithin(home, path) && !isSystemTree(path, inventory.dataRoot)
  );
  if (isInSource || settings.skip_sources.includes(named)) return rest;

  const elsewhere = [
    ...mountedBy(inventory.containers),
    ...inventory.mounts.map(({ path }) => path),
    ...stacksInside(home, unit.name, inventory).map(({ directory }) => directory),
    ...settings.skip_sources.map((path) => isWithin(path, named) ? join(home, relative(named, path)) : path),
    ...withheld.filter(({ what }) => isWithin(what, named)).map(({ what }) => join(home, relative(named, what))),
    ...ownPaths,
    inventory.dataRoot,
  ].filter((path) => path !== home && isWithin(path, home)).map((path) => relative(home, path));
  const saved = project.filter(({ path }) => isWithin(path, named)).map(({ path }) => relative(named, path));
  const refusal = refusalOf(home, inventory, settings.secrets);
  const scope = { without: elsewhere, exclude_patterns: settings.exclude_patterns };
  const read = await readRest(home, scope, saved, refusal === undefined);

  if (refusal) {
    return { ...rest, leftOut: read.omitted.length > 0 ? [{ what: `the rest of ${named}`, reason: refusal }] : [] };
  }
  // A project file's link is worth keeping only together with what it leads to.
  const leadsToSaved = ({ path, target }: { path: string; target: string }): boolean =>
    [...saved, ...read.files.map((file) => file.path)].includes(relative(named, resolve(named, path, "..", target)));
  return {
    files: read.files.map((file) => ({
      ...file,
      path: join(named, file.path),
      role: "secret",
      replace: false,
      incidental: true,
    })),
    links: read.links.filter((link) => !saved.includes(link.path) || leadsToSaved(link))
      .map((link) => ({ ...link, path: join(named, link.path) })),
    directories: read.directories.map((directory) => ({ ...directory, path: join(named, directory.path) })),
    leftOut: read.omitted.map(({ what, reason }) => ({ what: join(named, what), reason })),
  };
}

/** Why none of the rest is saved. */
function refusalOf(home: string, { dataRoot }: Inventory, secrets: UnitSettings["secrets"]): string | undefined {
  if (COMMON_DIRECTORY.test(home) || isSystemTree(home, dataRoot)) return "it is not a directory of the stack's own";
  return secrets === "omit" ? `it may hold secrets, and secrets is "omit"` : undefined;
}

interface Rest {
  files: Pick<SavedFile, "path" | "mode" | "uid" | "gid" | "content">[];
  links: StackRest["links"];
  directories: StackRest["directories"];
  omitted: LeftOut[];
}

/** Each entry at the top is taken whole or not at all, the smallest first. Without `isWanted`, all are only named. */
const readRest = guarded("readStackRest", (home, scope: Scope, saved: string[], isWanted: boolean): Rest => {
  const rest: Rest = { files: [], links: [], directories: [], omitted: [] };
  const omit = (top: Raw, reason: string): [] => (rest.omitted.push({ what: toText(top), reason }), []);
  using cursor = new Cursor(home);
  const groups = namesOf(cursor.root).sort().flatMap((top) => {
    try {
      const entries = entriesFrom(cursor, top, scope, isWanted ? MOST.entries : 0)
        .filter(([path, { type }]) => type === "symlink" || !saved.includes(toText(path)));
      if (entries.length === 0) return [];
      if (!entries.every(([path]) => isUtf8(path))) return omit(top, "a name in it is not UTF-8");
      return { top, entries, bytes: sum(entries.map(([, { type, size }]) => type === "file" ? size : 0)) };
    } catch (error) {
      return omit(top, messageOf(error));
    }
  });
  const left = { ...MOST };
  for (const { top, entries, bytes } of groups.sort((a, b) => a.bytes - b.bytes)) {
    if (!isWanted || bytes > left.bytes || entries.length > left.entries) {
      omit(top, TOO_LARGE);
      continue;
    }
    left.bytes -= bytes;
    left.entries -= entries.length;
    for (const [raw, { type, mode, uid, gid, size }] of entries) {
      const path = toText(raw);
      try {
        unlessGone(() => {
          if (type === "symlink") rest.links.push({ path, target: toText(readLink(cursor.place(raw))) });
          if (type === "file") {
            rest.files.push({ path, mode: mode & 0o777, uid, gid, content: readWhole(cursor.place(raw), size) });
          }
        });
      } catch (error) {
        omit(raw, messageOf(error));
      }
    }
  }
  for (const path of ancestorsOf([...rest.files, ...rest.links].map(({ path }) => toRaw(path)))) {
    const entry = unlessGone(() => statEntry(cursor.place(path)));
    if (entry) rest.directories.push({ path: toText(path), mode: entry.mode & 0o777, uid: entry.uid, gid: entry.gid });
  }
  return rest;
});

/** The entry and all below it. The walk ends once it has more than `most`. */
function entriesFrom(cursor: Cursor, top: Raw, scope: Scope, most: number): [Raw, Entry][] {
  const found: [Raw, Entry][] = [];
  const pending = [top];
  for (let path = pending.pop(); path !== undefined && found.length <= most; path = pending.pop()) {
    const at = path;
    if (scope.without.includes(toText(at)) || isWorkName(basename(at))) continue;
    const entry = unlessGone(() => statEntry(cursor.place(at)));
    if (!entry || isLeftOut(toText(at), scope, entry.type === "directory")) continue;
    if (entry.type === "file" || entry.type === "symlink") found.push([at, entry]);
    if (entry.type !== "directory") continue;
    for (const name of unlessGone(() => namesOf(cursor.directory(at))) ?? []) pending.push(childPath(at, name));
  }
  return found;
}
