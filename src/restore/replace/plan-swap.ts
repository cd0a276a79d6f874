// Works out the renames of a swap. The journal carries them out.
import { join, relative } from "node:path";
import { Failure } from "../../errors.ts";
import { guarded } from "../../host/guard/guarded.ts";
import { unlessGone } from "../../host/libc.ts";
import { readMounts } from "../../host/mounts.ts";
import { isWithin } from "../../host/paths.ts";
import { ancestorsOf, childPath, namesByParent, parentPath, type Raw, toRaw, toText } from "../../host/raw-path.ts";
import { metadataAt, type Sides } from "../../journal/restore/swap.ts";
import type { Swap } from "../../journal/state.ts";
import { Cursor } from "../../tree/cursor.ts";
import { type NameFilter, namesOf, packDirectory } from "../../tree/directory-reading.ts";
import { type Entry, unpack } from "../../tree/entry.ts";
import { isWorkName, type Scope } from "../../tree/exclusion.ts";
import { type Listing, listTree, omittedPaths } from "../../tree/listing.ts";
import { entryAt, makeDirectory, unlink } from "../../tree/names.ts";
import { deniesWriting, squashedOwnerOf, writingDenied } from "../../tree/squash.ts";
import type { Difference } from "../difference/difference.ts";
import { planPoolSwap } from "./plan-pool-swap.ts";

/**
 * Plans the renames that give `target` the contents of `work/from` and put what it held into `work/to`. The target
 * itself stays, because it may be a mount point. So does all that is outside `scope`, with the directories above it.
 * With a `difference`, so does what that calls unchanged.
 * What `from` has for an excluded path, or for one of the `spared`, is used only if the target has nothing there.
 */
export function planSwap(sides: Sides, scope: Scope, spared: string[] = [], difference?: Difference): Promise<Swap> {
  const known = difference && { unchanged: difference.unchanged, excluded: excludedIn(difference.present) };
  return planAt(sides.target, sides, scope, spared, known);
}

/** What stays because it is as it should be, and what because it is excluded. */
type Known = Record<"unchanged" | "excluded", Set<Raw>>;

const planAt = guarded(
  "planSwap",
  (_target, sides: Sides, scope: Scope, spared: string[], known: Known | undefined) =>
    planRenames(sides, scope, spared, known),
);

async function planRenames(sides: Sides, scope: Scope, spared: string[], known: Known | undefined): Promise<Swap> {
  const bounded = await withMounts(sides.target, scope);
  const named = presentAmong(sides.target, bounded.without);
  const excluded = known?.excluded ??
    (scope.exclude_patterns.length > 0 ? excludedIn(await listTree(sides.target, bounded)) : new Set<Raw>());
  const kept = [named, excluded, known?.unchanged ?? new Set<Raw>()];
  const isKept = (path: Raw): boolean => kept.some((paths) => paths.has(path));
  const unyielding = named.difference(new Set(spared.map(toRaw)));
  const waysToChosen = ancestorsOf(scope.paths ?? []);
  const chosenOrOnTheWay = waysToChosen.union(new Set(scope.paths));
  const [above, aboveNamed] = [
    kept.map(ancestorsOf).reduce((all, more) => all.union(more), waysToChosen),
    ancestorsOf(named),
  ];
  const swap: Swap = { ...sides, outgoing: [], incoming: [], staying: [] };
  using target = new Cursor(sides.target);
  using work = new Cursor(sides.work);
  const entriesIn = (cursor: Cursor, path: Raw, filter?: NameFilter): Map<Raw, Entry> => {
    const selection = { only: scope.only, ...filter };
    const packed = unlessGone(() => packDirectory(cursor.directory(path), selection)) ?? new Uint32Array();
    return new Map(unpack(packed).map((entry) => [entry.name, entry]));
  };
  const inWork = (side: string, path: Raw): Raw => path === "" ? side : `${side}/${path}`;
  const visit = (directory: Raw): void => {
    makeDirectory(work.place(inWork(sides.to, directory)));
    const wanted = entriesIn(work, inWork(sides.from, directory));
    // What is kept is never examined, and matters only where the point has something in its place.
    const present = entriesIn(target, directory, {
      unexamined: new Set(wanted.keys().filter((name) => isKept(childPath(directory, name)))),
      isSkipped: (name) => !wanted.has(name) && isKept(childPath(directory, name)),
    });
    // On the way to the chosen entries, all else stays as it is.
    const isOnTheWay = waysToChosen.has(directory);
    for (const entries of isOnTheWay ? [present, wanted] : []) {
      for (const name of entries.keys()) if (!chosenOrOnTheWay.has(childPath(directory, name))) entries.delete(name);
    }
    if (scope.only === undefined && !isOnTheWay) {
      const before = metadataAt(target.place(directory));
      swap.staying.push({
        path: directory,
        before,
        after: unlessGone(() => metadataAt(work.place(inWork(sides.from, directory)))) ?? before,
      });
    }
    for (const [name, entry] of present) {
      const path = childPath(directory, name);
      const arriving = wanted.get(name);
      if (isKept(path) || isWorkName(name)) {
        const isEmpty = arriving?.type === "directory"
          ? entriesIn(work, inWork(sides.from, path)).size === 0
          : !arriving?.size;
        if (!isEmpty && (unyielding.has(path) || isWorkName(name))) throw inTheWay(join(sides.target, toText(path)));
        wanted.delete(name);
      } else if (above.has(path) && entry.type === "directory" && (arriving?.type ?? "directory") === "directory") {
        wanted.delete(name);
        visit(path);
      } else if (aboveNamed.has(path)) throw holdsWhatStays(join(sides.target, toText(path)));
      else if (waysToChosen.has(path)) throw noDirectory(join(sides.target, toText(path)));
      else swap.outgoing.push(path);
    }
    for (const name of wanted.keys()) swap.incoming.push(childPath(directory, name));
  };
  removeSkeleton(work, sides.to);
  visit("");
  if (squashedOwnerOf(sides.work) === undefined) return { ...swap, pool: planPoolSwap(swap) };
  requireMovable(swap, target);
  return { ...swap, squashed: true };
}

/** To move an entry takes the right to write its directory. A directory that moves must be writable itself too. */
function requireMovable({ target: root, outgoing, incoming }: Swap, target: Cursor): void {
  const directories = outgoing.filter((path) => entryAt(target.place(path))?.type === "directory");
  for (const path of new Set([...[...outgoing, ...incoming].map(parentPath), ...directories])) {
    if (deniesWriting(target.place(path))) throw writingDenied(join(root, toText(path)));
  }
}

/** The empty directories of an earlier plan would pass for entries that have been moved. */
function removeSkeleton(work: Cursor, path: Raw): void {
  const names = unlessGone(() => namesOf(work.directory(path)));
  for (const name of names ?? []) removeSkeleton(work, childPath(path, name));
  if (names) unlink(work.place(path), true);
}

/** Also leaves out what is mounted in the target. Nothing at or below that is looked at, because it may be dead. */
export async function withMounts(target: string, scope: Scope): Promise<Scope> {
  const mounts = (await readMounts()).map(({ path }) => path).filter((path) =>
    path !== target && isWithin(path, target)
  );
  const isBelowMount = (path: string): boolean => mounts.some((mount) => mount !== path && isWithin(path, mount));
  const named = [...scope.without.map((path) => join(target, path)), ...mounts].filter((path) => !isBelowMount(path));
  return { ...scope, without: named.map((path) => relative(target, path)) };
}

function presentAmong(target: string, paths: string[]): Set<Raw> {
  using cursor = new Cursor(target);
  const found = new Set<Raw>();
  for (const [parent, names] of namesByParent(paths.map(toRaw))) {
    const present = unlessGone(() => namesOf(cursor.directory(parent))) ?? [];
    for (const name of names.intersection(new Set(present))) found.add(childPath(parent, name));
  }
  return found;
}

function excludedIn(listing: Listing): Set<Raw> {
  return new Set(omittedPaths(listing).filter(([, omission]) => omission !== "socket").map(([path]) => path));
}

function noDirectory(path: string): Failure {
  return new Failure(`${path} is no directory any more`, "Nothing was replaced. Give --path that path itself.");
}

function holdsWhatStays(path: string): Failure {
  return new Failure(
    `${path} holds a mount or data that must stay, and the point has no directory there`,
    "Nothing was replaced. Unmount or move that, or pass --skip-source with this path.",
  );
}

function inTheWay(path: string): Failure {
  return new Failure(
    `${path} is a mount point or holds this program's files, and the point has data for it`,
    "Nothing was replaced. Unmount or move it, then restore again.",
  );
}
