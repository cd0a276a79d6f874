import { Failure, UsageError } from "../errors.ts";
import type { RestorePoint } from "./restore-point.ts";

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
