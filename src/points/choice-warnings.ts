// What a user must hear before a chosen point is used: wrong clocks, and other machines with the same host name.
import { count, formatLocalTime } from "../quantities.ts";
import { describeWriter, Lineage, type Writer } from "./lineage.ts";
import { isFuture } from "./order.ts";
import type { RestorePoint } from "./restore-point.ts";
import type { Selection } from "./selection.ts";

export type Doubt = [text: string, hint: string];

const CLOCK_HINT = `A clock is wrong, or was. "kopi-docka list --snapshots" shows the points, and --at picks one.`;
const MACHINE_HINT = `"kopi-docka list --snapshots" shows who wrote each point, and --at picks one by its id.`;

/** `chosen` are those of `points` that the selection gave. */
export function doubtsAbout(chosen: RestorePoint[], points: RestorePoint[], selection: Selection): Doubt[] {
  const hostPoints = points.filter(({ host }) => host === selection.host);
  const lineage = new Lineage(hostPoints, selection.viewpoint);
  const ours = hostPoints.filter((point) => lineage.includes(point));
  return [
    ...clockDoubts(chosen, selection.at === undefined ? ours : []).map((text): Doubt => [text, CLOCK_HINT]),
    ...machineDoubts(chosen, hostPoints, lineage, selection).map((text): Doubt => [text, MACHINE_HINT]),
  ];
}

function clockDoubts(chosen: RestorePoint[], candidates: RestorePoint[]): string[] {
  const future = candidates.filter(({ time }) => isFuture(time));
  return chosen.flatMap((point) => {
    const passed = future.filter(({ unit, time }) => unit === point.unit && time > point.time);
    const used = `${point.backupId} of ${point.unit}`;
    return [
      ...isFuture(point.time) ? [`${used} is used, although it is dated in the future`] : [],
      ...passed.length > 0 ? [`${used} is used; passed over: ${describeFuture(passed)}`] : [],
    ];
  });
}

/** For one or more points that are dated in the future. */
export function describeFuture(points: RestorePoint[]): string {
  const latest = points.reduce((time, point) => Math.max(time, point.time.getTime()), 0);
  const date = `${points.length > 1 ? "up to " : ""}${formatLocalTime(new Date(latest))}`;
  return `${count(points.length, "restore point")} dated in the future (${date})`;
}

function machineDoubts(
  chosen: RestorePoint[],
  hostPoints: RestorePoint[],
  lineage: Lineage,
  { units, at, host }: Selection,
): string[] {
  const doubts = new Map<string, Set<string>>();
  const note = (writer: Writer | undefined, what: string, { unit }: RestorePoint): void => {
    if (!writer) return;
    const other = lineage.isOtherEngine(writer) ? "engine" : "machine";
    const text = `Another ${other} that backs up as "${host}" (${describeWriter(writer)}) ${what}`;
    doubts.set(text, (doubts.get(text) ?? new Set()).add(unit));
  };
  const byUnit = Map.groupBy(hostPoints, ({ unit }) => unit);
  // Whoever names another host expects another machine's points, unless there are twins to choose from.
  const expectsOwn = Object.values({ ...lineage.viewpoint, engine: undefined }).some(Boolean);
  // That another engine has units of its own is no news.
  const twinOf = (point: RestorePoint): Writer | undefined => {
    const writer = lineage.otherWriterOf(point);
    return writer && lineage.isOtherEngine(writer) ? undefined : writer;
  };
  for (const point of chosen) {
    const contenders = lineage.contendersWith(point);
    if (expectsOwn || contenders.length > 0) note(lineage.otherWriterOf(point), "wrote the point that is used", point);
    for (const writer of contenders) note(writer, "has points that are passed over", point);
    const ofUnit = byUnit.get(point.unit) ?? [];
    const later = ofUnit.slice(ofUnit.indexOf(point) + 1).filter((each) => !lineage.includes(each));
    for (const each of at === point.backupId ? [] : later) {
      note(twinOf(each), "has newer points that are passed over", each);
    }
  }
  for (const [unit, ofUnit] of units.length === 0 ? byUnit : []) {
    if (chosen.some((point) => point.unit === unit) || ofUnit.some((point) => lineage.includes(point))) continue;
    for (const point of ofUnit) note(twinOf(point), "has units that only --unit brings in", point);
  }
  return [...doubts].map(([text, names]) => `${text}: ${[...names].join(", ")}`);
}
