// Judges a point, just before its recipe is stored, against what is usual for its unit.
import type { RepositoryContext } from "../../context.ts";
import type { Snapshot } from "../../kopia/snapshots.ts";
import { ALARM_PIN, hasStandingAlarm, type Turnover, turnoverOf, turnoverTags } from "../../points/alarm.ts";
import type { RestorePoint } from "../../points/restore-point.ts";
import { median, sum } from "../../quantities.ts";
import { orWarn } from "../announce.ts";
import { countRewrites } from "./rewrites.ts";

const RECENT_POINTS = 10;
const STORED = { leastPoints: 3, timesUsual: 10, leastBytes: 50e6, shareOfUnit: 0.1 };
const LEAST_REWRITTEN_FILES = 100;

export interface NewPoint {
  unit: string;
  parts: Snapshot[];
  storedBytes: number;
  /** How many files Kopia has read. A rewritten file cannot be saved without being read. */
  hashedFiles: number;
}

/** The recipe's tags and pins. They are stored with it, so no crash can leave a point without its alarm. */
export async function marksOfNewPoint(
  context: RepositoryContext,
  point: NewPoint,
  earlier: RestorePoint[],
): Promise<{ tags: Record<string, string>; pins: string[] }> {
  const { enabled, skip_units } = context.config.alerting.alarms;
  const good = earlier.filter(({ problems }) => problems.length === 0);
  const previous = good.at(-1);
  const { storedBytes } = point;
  if (!previous || !enabled || skip_units.includes(point.unit)) {
    return { tags: turnoverTags({ storedBytes }), pins: [] };
  }
  const rewritten = await orWarn(
    context,
    "Rewritten files were not counted",
    () => rewrittenSince(context, previous, point),
  );
  // A first backup stores everything, and an alarm that stands must not make the next one look usual.
  const recent = good.slice(1).filter((each) => !hasStandingAlarm(each)).flatMap((each) => turnoverOf(each) ?? []);
  const alarm = alarmTags({ storedBytes, rewritten }, recent.slice(-RECENT_POINTS), previous.sizeBytes);
  return { tags: { ...turnoverTags({ storedBytes, rewritten }), ...alarm }, pins: alarm ? [ALARM_PIN] : [] };
}

/** What has happened twice among the `recent` points, as a weekly job does, is usual. */
export function alarmTags(now: Turnover, recent: Turnover[], unitBytes: number): Record<string, string> | undefined {
  const rewrites = recent.filter(({ rewritten }) => rewritten).length;
  if (now.rewritten && rewrites < Math.min(2, recent.length)) return { alarm: "rewritten" };
  if (recent.length < STORED.leastPoints) return undefined;
  const amounts = recent.map(({ storedBytes }) => storedBytes).sort((one, other) => other - one);
  const [usual, secondLargest = 0] = [median(amounts), amounts[1]];
  const limits = [usual * STORED.timesUsual, secondLargest * 2, STORED.leastBytes, unitBytes * STORED.shareOfUnit];
  if (now.storedBytes < Math.max(...limits)) return undefined;
  return { alarm: "stored", usual_bytes: String(Math.round(usual)) };
}

/** Asks Kopia nothing unless it has read most of the files. */
async function rewrittenSince(
  context: RepositoryContext,
  previous: RestorePoint,
  { parts, hashedFiles, storedBytes }: NewPoint,
): Promise<Turnover["rewritten"]> {
  const isTree = ({ tags }: Snapshot): boolean => tags.backup_format === "direct";
  const pairs = previous.parts.filter(isTree).flatMap(({ source, rootEntry: before }) => {
    const after = parts.filter(isTree).find((part) => part.source.path === source.path)?.rootEntry;
    return before && after ? [{ before, after }] : [];
  });
  const of = sum(pairs.map(({ before }) => before.summ?.files ?? 0));
  const least = Math.max(LEAST_REWRITTEN_FILES, of / 2);
  if (of < least || hashedFiles < least) return undefined;
  const { files, bytes } = await countRewrites(context, pairs);
  // What was only moved, or brought back by a restore, is in the repository already. Encrypted files do not compress.
  return files >= least && storedBytes >= bytes / 2 ? { files, of } : undefined;
}
