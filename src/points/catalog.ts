import { Failure, UsageError } from "../errors.ts";
import type { Repository } from "../kopia/repository.ts";
import { isWhole, listSnapshots, type Snapshot } from "../kopia/snapshots.ts";
import { consistencySchema } from "./consistency.ts";
import { imageSnapshot } from "./images.ts";
import { legacyPointsOf } from "./legacy/points.ts";
import { describePart, isDamaged, keepPins } from "./marks.ts";
import { type RestorePoint, snapshotsOf } from "./restore-point.ts";

export type { RestorePoint };

/** Every restore point of every host, oldest first, from one Kopia call. */
export async function listPoints(repository: Repository, signal?: AbortSignal): Promise<RestorePoint[]> {
  return pointsOf(await listSnapshots(repository.kopia, signal));
}

export function pointsOf(snapshots: Snapshot[]): RestorePoint[] {
  const storedImages = snapshots.filter(({ tags }) => tags.type === "image");
  const groups = Map.groupBy(snapshots.filter(isWhole), ({ source, tags }) => pointKey(source.host, tags));
  return [...groups.values()].flatMap((group) => pointOf(group, storedImages) ?? []).concat(legacyPointsOf(snapshots))
    .map(withMarks)
    .sort((a, b) => a.time.getTime() - b.time.getTime() || a.backupId.localeCompare(b.backupId));
}

function withMarks(point: RestorePoint): RestorePoint {
  const snapshots = snapshotsOf(point);
  const damage = snapshots.filter(isDamaged).map((snapshot) => `${describePart(snapshot)} is damaged`);
  const pinned = point.pinned && snapshots.some((snapshot) => keepPins(snapshot).length > 0);
  return { ...point, pinned, problems: [...point.problems, ...damage] };
}

function pointKey(host: string, tags: Snapshot["tags"]): string {
  return JSON.stringify([host, tags.unit, tags.backup_id]);
}

function pointOf(group: Snapshot[], storedImages: Snapshot[]): RestorePoint | undefined {
  const recipe = group.findLast(({ tags }) => tags.type === "recipe" && tags.format !== undefined);
  const { unit, backup_id, format, parts, images, size_bytes, downtime_ms, consistency, timestamp } = recipe?.tags ??
    {};
  if (!recipe || !unit || !backup_id) return undefined;
  const wanted = splitTag(parts);
  const found = wanted.flatMap((part) => group.findLast(({ tags }) => tags.part === part) ?? []);
  return {
    host: recipe.source.host,
    unit,
    backupId: backup_id,
    time: new Date(Date.parse(timestamp ?? "") || recipe.startTime),
    format: Number(format),
    recipe,
    parts: found,
    images: splitTag(images),
    imageParts: splitTag(images).flatMap((id) => imageSnapshot(storedImages, recipe.source.host, id) ?? []),
    sizeBytes: Number(size_bytes) || 0,
    downtimeSeconds: downtime_ms === undefined ? undefined : Number(downtime_ms) / 1000,
    consistency: consistencySchema.safeParse(consistency).data,
    pinned: [recipe, ...found].some(({ pins }) => pins.length > 0),
    problems: found.length < wanted.length ? [`${wanted.length - found.length} of ${wanted.length} parts missing`] : [],
  };
}

/** Kopia takes no empty tag value, so an empty list is a dash. */
export function joinTag(values: string[]): string {
  return values.join(",") || "-";
}

export function splitTag(tag = "-"): string[] {
  return tag === "-" ? [] : tag.split(",");
}

export interface Selection {
  host: string;
  /** None means every unit that the host has saved. */
  units: string[];
  /** A backup id, or a time: the newest point not after it. */
  at?: string;
}

/** One point for each unit. The newest is chosen even if it has problems: falling back silently would hide them. */
export function selectPoints(points: RestorePoint[], { host, units, at }: Selection): RestorePoint[] {
  const own = points.filter((point) => point.host === host);
  if (own.length === 0) {
    const hosts = [...new Set(points.map((point) => point.host))];
    const hint = hosts.length > 0 ? `Pass --host with one of: ${hosts.join(", ")}.` : `Run "kopi-docka backup" first.`;
    throw new Failure(`The repository has no restore point of host "${host}"`, hint);
  }
  const byUnit = Map.groupBy(own, (point) => point.unit);
  const unknown = units.find((unit) => !byUnit.has(unit));
  if (unknown !== undefined) {
    const hint = `The saved units are: ${[...byUnit.keys()].join(", ")}.`;
    throw new Failure(`There is no restore point of unit "${unknown}" on host "${host}"`, hint);
  }
  const limit = at === undefined
    ? Infinity
    : own.find((point) => point.backupId === at)?.time.getTime() ?? parseTime(at);
  const exact = at !== undefined && BACKUP_ID.test(at) && units.length === 1;
  const chosen = (units.length > 0 ? [...new Set(units)] : [...byUnit.keys()].sort()).flatMap((unit) => {
    const candidates = byUnit.get(unit) ?? [];
    const point = candidates.find(({ backupId }) => backupId === at) ??
      candidates.findLast(({ time }) => !exact && time.getTime() <= limit);
    if (!point && units.length > 0) throw noPointAt(`unit "${unit}"`, at);
    return point ?? [];
  });
  if (chosen.length === 0) throw noPointAt(`host "${host}"`, at);
  return chosen;
}

const BACKUP_ID = /^(\d{4}-\d\d-\d\dT\d\d)-(\d\d)-(\d\d)Z$/;

function noPointAt(what: string, at: string | undefined): Failure {
  return new Failure(
    `There is no restore point of ${what} at ${at}`,
    `"kopi-docka list --snapshots" shows what there is.`,
  );
}

/** The last millisecond that the text covers. Without a zone it is the host's local time. */
export function parseTime(text: string, flag = "--at"): number {
  const spelled = text.trim().replace(BACKUP_ID, "$1:$2:$3Z");
  try {
    if (/[T ].*(Z|[+-]\d\d:?\d\d)$/i.test(spelled)) return Temporal.Instant.from(spelled).epochMilliseconds + 999;
    const span = /:\d\d:/.test(spelled) ? { seconds: 1 } : spelled.includes(":") ? { minutes: 1 } : { days: 1 };
    return Temporal.PlainDateTime.from(spelled).toZonedDateTime(Temporal.Now.timeZoneId()).add(span).epochMilliseconds -
      1;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new UsageError(
      `"${text}" is neither a backup id nor a time`,
      `Pass ${flag} an id from "kopi-docka list --snapshots", or a time like "2025-01-31 18:00".`,
    );
  }
}
