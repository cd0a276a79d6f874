// Judges a point, just before its recipe is stored, against what is usual for its unit.
import type { RepositoryContext } from "../../context.ts";
import type { Snapshot, StoredEntry } from "../../kopia/snapshots.ts";
import {
  ALARM_PIN,
  hasStandingAlarm,
  type Rewrites,
  sourceMark,
  type Turnover,
  turnoverOf,
  turnoverTags,
} from "../../points/alarm.ts";
import type { RestorePoint } from "../../points/restore-point.ts";
import { median, sum } from "../../quantities.ts";
import { orWarn } from "../announce.ts";
import { countRewrites, type Exchange, exchangesIn, fileCountOf } from "./rewrites.ts";

const RECENT_POINTS = 10;
const STORED = { leastPoints: 3, timesUsual: 10, leastBytes: 50e6, shareOfUnit: 0.1 };
const LEAST_REWRITTEN_FILES = 100;

type RewrittenSource = Rewrites & { name: string };

export interface NewPoint {
  unit: string;
  parts: Snapshot[];
  storedBytes: number;
  /** At most how many files Kopia has read since it saved these parts. None is rewritten without being read. */
  filesReadSince(parts: Snapshot[]): number;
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
  // A first backup stores everything, and an alarm that stands must not make the next one look usual.
  const recent = good.slice(1).filter((each) => !hasStandingAlarm(each)).flatMap((each) => turnoverOf(each) ?? [])
    .slice(-RECENT_POINTS);
  const counted = await orWarn(
    context,
    "Rewritten files were not counted",
    () => rewritesOf(context, point, good, recent),
  );
  const { rewritten, sources = [] } = counted ?? {};
  const now = { storedBytes, rewritten, rewrittenSources: counted?.sources.map(({ name }) => sourceMark(name)) };
  const alarm = alarmTags(now, recent, previous.sizeBytes, sources);
  return { tags: { ...turnoverTags(now), ...alarm }, pins: alarm ? [ALARM_PIN] : [] };
}

/** What has happened twice among the `recent` points, as a weekly job does, is usual. `sources` are the rewritten ones. */
export function alarmTags(
  now: Turnover,
  recent: Turnover[],
  unitBytes: number,
  sources: RewrittenSource[] = [],
): Record<string, string> | undefined {
  if (now.rewritten && !isRewritingUsual(recent)) return { alarm: "rewritten" };
  const source = sources.find(({ name }) => !isRewritingUsual(recent, name));
  if (source) return { alarm: "source", alarm_source: source.name, alarm_files: `${source.files}/${source.of}` };
  if (recent.length < STORED.leastPoints) return undefined;
  const amounts = recent.map(({ storedBytes }) => storedBytes).sort((one, other) => other - one);
  const [usual, secondLargest = 0] = [median(amounts), amounts[1]];
  const limits = [usual * STORED.timesUsual, secondLargest * 2, STORED.leastBytes, unitBytes * STORED.shareOfUnit];
  if (now.storedBytes < Math.max(...limits)) return undefined;
  return { alarm: "stored", usual_bytes: String(Math.round(usual)) };
}

/** Of the unit, or of one source. A database's habit says nothing about the photos beside it. */
function isRewritingUsual(recent: Turnover[], source?: string): boolean {
  const verdicts = recent.flatMap(({ rewritten, rewrittenSources }) =>
    source === undefined ? rewritten !== undefined : rewrittenSources?.includes(sourceMark(source)) ?? []
  );
  return verdicts.filter(Boolean).length >= Math.min(2, verdicts.length);
}

/** Since the last of the `earlier` points. Asks Kopia nothing unless it has read most of the files of a source. */
async function rewritesOf(
  context: RepositoryContext,
  { parts, filesReadSince }: NewPoint,
  earlier: RestorePoint[],
  recent: Turnover[],
): Promise<{ rewritten?: Rewrites; sources: RewrittenSource[] }> {
  const isTree = ({ tags }: Snapshot): boolean => tags.backup_format === "direct";
  const previous = earlier.at(-1)?.parts.filter(isTree) ?? [];
  const pairs = previous.flatMap(({ source, tags, rootEntry: before }) => {
    const after = parts.filter(isTree).find((part) => part.source.path === source.path)?.rootEntry;
    const name = tags.volume ?? tags.bind_source ?? source.path;
    return before && after ? [{ name, before, after, of: fileCountOf(before) }] : [];
  });
  const [filesRead, ofUnit] = [filesReadSince(previous), sum(pairs.map(({ of }) => of))];
  const leastOf = (of: number): number => Math.max(LEAST_REWRITTEN_FILES, of / 2);
  const isPossible = (of: number): boolean => Math.min(of, filesRead) >= leastOf(of);
  const watched = pairs.filter(({ of }) => isPossible(ofUnit) || isPossible(of));
  const exchanges = await exchangesIn(context, watched);
  const roots = earlier.flatMap(({ parts }) => parts.filter(isTree).flatMap(({ rootEntry }) => rootEntry ?? []));
  const judge = async (exchange: Exchange, of: number, source?: string): Promise<Rewrites | undefined> => {
    // Where it can raise no alarm, it is not worth reading every earlier point each night.
    const isUsual = recent.length > 1 && isRewritingUsual(recent, source);
    const known: StoredEntry[] = isUsual ? [] : roots;
    const files = isPossible(of) ? await countRewrites(context, exchange, known, leastOf(of)) : undefined;
    return files === undefined ? undefined : { files, of };
  };
  const sources: RewrittenSource[] = [];
  for (const [index, { name, of }] of watched.entries()) {
    const exchange = exchanges[index];
    const rewrites = exchange && await judge(exchange, of, name);
    if (rewrites) sources.push({ name, ...rewrites });
  }
  if (pairs.length === 1) return { rewritten: sources[0], sources };
  const all = { gone: exchanges.flatMap(({ gone }) => gone), come: exchanges.flatMap(({ come }) => come) };
  return { rewritten: await judge(all, ofUnit), sources };
}
