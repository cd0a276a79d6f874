// A point whose data looks wrong is stored with a tag that says why, and with a pin. The alarm stands until `unpin`.
import { shortHash } from "../host/state.ts";
import { count, formatBytes } from "../quantities.ts";
import { joinTag, splitTag } from "./catalog.ts";
import { PRIMARY_PIN } from "./pins.ts";
import type { RestorePoint } from "./restore-point.ts";

export const ALARM_PIN = "kopi-docka-alarm";

/** How many files were rewritten, and of how many. */
export interface Rewrites {
  files: number;
  of: number;
}

/** How much a point changed, as its recipe's tags record it. */
export interface Turnover {
  /** New to the repository. */
  storedBytes: number;
  /** Only where most of the files of the point before were rewritten. */
  rewritten?: Rewrites;
  /** The `sourceMark` of each source of which that is true. Undefined if they were not counted. */
  rewrittenSources?: string[];
}

/** A path may have a comma, which parts the values of a tag. */
export function sourceMark(name: string): string {
  return shortHash(name);
}

export function turnoverTags({ storedBytes, rewritten, rewrittenSources }: Turnover): Record<string, string> {
  return {
    stored_bytes: String(storedBytes),
    ...rewritten && { rewritten: `${rewritten.files}/${rewritten.of}` },
    ...rewrittenSources && { rewritten_sources: joinTag(rewrittenSources) },
  };
}

/** Undefined for the points of earlier releases. */
export function turnoverOf({ recipe: { tags } }: RestorePoint): Turnover | undefined {
  if (!/^\d+$/.test(tags.stored_bytes ?? "")) return undefined;
  const [, files, of] = /^(\d+)\/(\d+)$/.exec(tags.rewritten ?? "") ?? [];
  return {
    storedBytes: Number(tags.stored_bytes),
    ...files && { rewritten: { files: Number(files), of: Number(of) } },
    ...tags.rewritten_sources && { rewrittenSources: splitTag(tags.rewritten_sources) },
  };
}

/** A replica's copy has the primary's pin under another name. */
export function hasStandingAlarm({ recipe: { tags, pins } }: RestorePoint): boolean {
  return tags.alarm !== undefined && (pins.includes(ALARM_PIN) || pins.includes(PRIMARY_PIN));
}

/** What a recipe's `alarm` tag means, for people. */
export function describeAlarm(tags: Record<string, string>): string {
  const [files = 0, of = 0] = (tags.alarm_files ?? tags.rewritten ?? "").split("/").map(Number);
  if (tags.alarm === "rewritten") return `${files.toLocaleString("en")} of its ${count(of, "file")} were rewritten`;
  if (tags.alarm === "source") {
    return `${files.toLocaleString("en")} of the ${count(of, "file")} in ${tags.alarm_source} were rewritten`;
  }
  if (tags.alarm !== "stored") return "its data changed in an unusual way";
  const [stored, usual] = [tags.stored_bytes, tags.usual_bytes].map((bytes) => formatBytes(Number(bytes) || 0));
  return `it stored ${stored} of new data, where ${usual} is usual`;
}

/** Each point from before a standing alarm of its unit, with the id of that alarm's point. `points` are in the order made. */
export function heldByAlarms(points: RestorePoint[]): Map<RestorePoint, string> {
  const held = new Map<RestorePoint, string>();
  const alarms = new Map<string, string>();
  for (const point of points.toReversed()) {
    const alarm = alarms.get(point.unit);
    if (alarm !== undefined) held.set(point, alarm);
    if (hasStandingAlarm(point)) alarms.set(point.unit, point.backupId);
  }
  return held;
}
