// The judge: what a backup holds and what a restore writes, as docs/reference/backup.md says under "Whose data is it?".
// It knows nothing of the product's code, and decides path by path.

/** Contents by real path. */
export type Files = Map<string, string>;
export type Role = "own" | "shared" | "read only" | "library" | "managed";

export interface Mount {
  /** The real path. */
  place: string;
  /** As the engine is told: that path, a link to it, or a volume. */
  name: string;
  /** The path in the container. */
  at: string;
  readOnly: boolean;
  library: boolean;
  manages: boolean;
}

export interface Container {
  name: string;
  unit: string;
  /** The program in it, which stays the same when its service or its unit is renamed. */
  program: string;
  /** For a stack: the directory, and the name of the service. */
  home?: string;
  service?: string;
  mounts: Mount[];
  running: boolean;
}

export interface Source {
  place: string;
  holes: string[];
  library?: boolean;
  isComposeFile?: boolean;
}

export interface Point {
  unit: string;
  id: string;
  /** Counts the backups. */
  run: number;
  containers: Container[];
  sources: Source[];
  /** The whole host at the time. The point holds those that its sources cover. */
  files: Files;
}

export interface Request {
  points: Point[];
  all?: boolean;
  /** The places that --source and --skip-source name. */
  only?: string;
  skip?: string;
}

/** A source that a restore writes. Its holes include those of today. */
export interface Write extends Source {
  saved: Source;
  point: Point;
  role: Role;
}

export const within = (path: string, place: string) => path === place || path.startsWith(`${place}/`);
export const below = (path: string, place: string) => path.startsWith(`${place}/`);
export const unitsOf = (host: Container[]) => [...new Set(host.map(({ unit }) => unit))];
export const covers = ({ place, holes }: Source, path: string) =>
  within(path, place) && !holes.some((hole) => within(path, hole));
export const holds = (point: Point, path: string, content: string) =>
  point.files.get(path) === content && point.sources.some((source) => covers(source, path));

const mountsOf = (unit: string, host: Container[]) => host.flatMap((each) => each.unit === unit ? each.mounts : []);
const homeOf = (unit: string, host: Container[]) => host.find((each) => each.unit === unit)?.home;
const othersThan = (unit: string, host: Container[]) => unitsOf(host).filter((other) => other !== unit);
const librariesOn = (host: Container[]) =>
  host.flatMap(({ mounts }) => mounts.flatMap(({ library, place }) => library ? place : []));
const manages = (unit: string, host: Container[], path: string) =>
  mountsOf(unit, host).some((mount) => mount.manages && within(path, mount.place));
const reaches = (mount: Mount, source: Source) => covers(source, mount.place) || within(source.place, mount.place);
const stacksBelow = (place: string, unit: string, host: Container[]) =>
  othersThan(unit, host).flatMap((other) => homeOf(other, host) ?? []).filter((home) => below(home, place));

/** Cuts these places into sources: one inside another is a part of it, unless just one of them is a library. */
function cut(places: string[], libraries: string[], theirs: string[], cold: string[]): Source[] {
  const sources: Source[] = [];
  for (const place of [...new Set([...places, ...libraries])].sort((a, b) => a.length - b.length)) {
    const library = libraries.includes(place);
    const around = sources.findLast((source) => covers(source, place));
    const isAHole = sources.some((source) => !source.library && covers(source, place.replace(/\/[^/]*$/, "")));
    if (around?.library === library) continue;
    if (!places.includes(place) && (!isAHole || theirs.includes(place))) continue;
    const holes = [...theirs, ...library ? cold : libraries].filter((hole) => below(hole, place));
    sources.push({ place, library, holes });
  }
  return sources;
}

/** What the unit would save if it left nothing to others. */
function claimsOf(unit: string, host: Container[]): Source[] {
  return cut(mountsOf(unit, host).map(({ place }) => place), librariesOn(host), [], []);
}

/** Other units' data in what this one manages, and in their stacks' directories below its mounts. */
function leftToOthers(unit: string, host: Container[]): string[] {
  return othersThan(unit, host).flatMap((other) => {
    const home = homeOf(other, host);
    const isAbove = home !== undefined && mountsOf(unit, host).some(({ place }) => below(home, place));
    return claimsOf(other, host).map(({ place }) => place).filter((place) =>
      isAbove && within(place, home) || manages(unit, host, place) && !manages(other, host, place)
    );
  });
}

/** Whether the unit has this place only as a manager, and another unit saves all of it. */
function isCeded(place: string, unit: string, host: Container[]): boolean {
  return leftToOthers(unit, host).includes(place) && manages(unit, host, place) &&
    mountsOf(unit, host).every((mount) => mount.place !== place || mount.manages);
}

function viewOf(unit: string, host: Container[]): Source[] {
  const cold = unitsOf(host).flatMap((each) =>
    claimsOf(each, host).flatMap(({ place, library }) => library || manages(each, host, place) ? [] : place)
  );
  const places = mountsOf(unit, host).map(({ place }) => place).filter((place) => !isCeded(place, unit, host));
  return cut(places, librariesOn(host), leftToOthers(unit, host), cold);
}

export function sourcesOf(unit: string, host: Container[]): Source[] {
  const views = unitsOf(host).flatMap((each) => viewOf(each, host));
  // A library has one copy for all who mount it, which leaves out only what all of them do.
  const sources = viewOf(unit, host).map((source) => {
    const sharing = views.filter((view) => source.library && view.library && covers(view, source.place));
    return { ...source, holes: source.holes.filter((hole) => !sharing.some((view) => covers(view, hole))) };
  });
  const home = homeOf(unit, host);
  return home ? [...sources, { place: `${home}/compose.yaml`, holes: [], isComposeFile: true }] : sources;
}

function isOnlyRead(source: Source, unit: string, host: Container[]): boolean {
  const home = homeOf(unit, host);
  return !(home && within(source.place, home)) &&
    mountsOf(unit, host).every((mount) => mount.readOnly || !reaches(mount, source));
}

export function roleOf(source: Source, unit: string, host: Container[]): Role {
  if (source.isComposeFile) return "own";
  if (source.library || librariesOn(host).includes(source.place)) return "library";
  const isNamed = mountsOf(unit, host).some((mount) => mount.manages && mount.place === source.place);
  if (isNamed || stacksBelow(source.place, unit, host).length > 0) return "managed";
  if (isOnlyRead(source, unit, host)) return "read only";
  const home = homeOf(unit, host);
  const onlyManages = (mount: Mount) =>
    mount.manages && within(source.place, mount.place) ||
    home && within(source.place, home) && below(home, mount.place);
  const theirs = othersThan(unit, host).flatMap((other) => mountsOf(other, host));
  return theirs.some((mount) => reaches(mount, source) && !onlyManages(mount)) ? "shared" : "own";
}

/** The sources that a restore writes, and those that it leaves because of their role. */
export function planOf({ points, all, only, skip }: Request, present: Container[], files: Files) {
  const [writes, stays]: Write[][] = [[], []];
  for (const point of points) {
    const { unit } = point;
    const isPresent = unitsOf(present).includes(unit);
    const host = isPresent ? present : [...present, ...point.containers];
    const thenAndNow = [...present, ...point.containers];
    const isMounted = (place: string) => mountsOf(unit, point.containers).some((mount) => mount.place === place);
    for (const source of point.sources) {
      const { place } = source;
      if (source.isComposeFile) {
        if (!only || !isPresent) writes.push({ ...source, saved: source, point, role: "own" });
        continue;
      }
      if (only && place !== only || skip && (place === skip || within(place, skip) && !isMounted(place))) continue;
      const library = source.library || librariesOn(host).includes(place);
      const today = [
        ...leftToOthers(unit, host),
        ...stacksBelow(place, unit, host),
        ...library ? [] : librariesOn(host),
        ...skip ? [skip] : [],
      ];
      const holes = [...source.holes, ...today.filter((hole) => below(hole, place))];
      const isSpared = library || !all && (isOnlyRead(source, unit, thenAndNow) || isCeded(place, unit, host));
      const holdsData = files.keys().some((path) => covers(source, path));
      const write = { ...source, holes, saved: source, point, role: roleOf(source, unit, thenAndNow) };
      (isSpared && holdsData && !only ? stays : writes).push(write);
    }
  }
  return { writes, stays };
}

/** Each path comes from the newest point that holds it. A point does not hold an inner source if it has no file there. */
export function restored(files: Files, writes: Write[]): Files {
  const result = new Map(files);
  for (const path of new Set([files, ...writes.map(({ point }) => point.files)].flatMap((each) => [...each.keys()]))) {
    const covering = writes.filter((write) => covers(write, path));
    const lacks = (outer: Write, inner: Write) =>
      below(inner.place, outer.place) && outer.point !== inner.point &&
      !outer.point.files.keys().some((each) => within(each, inner.place) && covers(outer.saved, each));
    const [newest] = covering.filter((outer) => !covering.some((inner) => lacks(outer, inner)))
      .sort((a, b) => b.point.run - a.point.run);
    if (newest) copy(path, newest.point.files, result);
  }
  return result;
}

/** All that the restore replaced is as it was before. It replaces a Compose file only if that is there and differs. */
export function undone(files: Files, writes: Write[], before: Files): Files {
  const result = new Map(files);
  for (const path of [...files.keys(), ...before.keys()]) {
    const covering = writes.filter((write) => covers(write, path));
    const file = covering.filter(({ isComposeFile }) => isComposeFile).sort((a, b) => b.point.run - a.point.run)[0];
    const isAlone = file &&
      covering.every(({ isComposeFile, point }) =>
        isComposeFile || point !== file.point && point.run <= file.point.run
      );
    const isReplaced = isAlone
      ? before.has(path) && before.get(path) !== file.point.files.get(path)
      : covering.length > 0;
    if (isReplaced) copy(path, before, result);
  }
  return result;
}

function copy(path: string, from: Files, to: Files): void {
  if (from.has(path)) to.set(path, from.get(path)!);
  else to.delete(path);
}

/** The pairs of programs that run, and can write the same files. */
export function pairsOfWriters(host: Container[]): string[] {
  const written = ({ running, mounts }: Container) => mounts.filter(({ readOnly }) => running && !readOnly);
  const meet = (one: Container, other: Container) =>
    written(one).some((a) => written(other).some((b) => within(a.place, b.place) || within(b.place, a.place)));
  return host.flatMap((one, index) =>
    host.slice(0, index).filter((other) => meet(one, other))
      .map((other) => [one.program, other.program].sort().join(" and "))
  );
}
