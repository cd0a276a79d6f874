// The alarms that stand now, in the words in which `status`, the page and notifications give them.
import type { RepositoryContext } from "../../context.ts";
import type { Snapshot } from "../../kopia/snapshots.ts";
import { describeAlarm, hasStandingAlarm } from "../../points/alarm.ts";
import { pointsOf } from "../../points/catalog.ts";
import type { RestorePoint } from "../../points/restore-point.ts";
import { count, formatBytes } from "../../quantities.ts";
import { orWarn } from "../announce.ts";
import { ALARM_LABEL } from "../notify/message.ts";
import { diskFillingUp, noteRoom } from "./filling-disk.ts";
import { type DataAlarm, rememberAlarms } from "./remembered.ts";

export interface Alarm {
  kind: "data" | "disk";
  host: string;
  /** The unit, and the point that raised it. Null for the disk. */
  unit: string | null;
  backup_id: string | null;
  message: string;
  hint: string;
}

/** Those of `points`, and that of the repository's disk. */
export async function standingAlarms(context: RepositoryContext, points: RestorePoint[]): Promise<Alarm[]> {
  const { config, repository: { host, localPath } } = context;
  const alarms = points.filter(hasStandingAlarm).map(dataAlarm);
  const forecast = localPath && config.alerting.alarms.enabled && await diskFillingUp(context, localPath);
  if (!forecast) return alarms;
  const [free, daily] = [forecast.freeBytes, forecast.bytesPerDay].map(formatBytes);
  const when = forecast.days < 1 ? "within a day" : `in about ${count(Math.round(forecast.days), "day")}`;
  const message = `The repository's disk will be full ${when}: ${free} is free, and it loses ${daily} a day`;
  const hint = "Make room there, or keep fewer restore points.";
  return [...alarms, { kind: "disk", host, unit: null, backup_id: null, message, hint }];
}

/** At the end of a backup: notes the disk's room, and warns of each alarm of this host. Returns the warnings. */
export async function soundAlarms(context: RepositoryContext, snapshots: Snapshot[]): Promise<string[]> {
  const { host, localPath } = context.repository;
  const own = pointsOf(snapshots.filter(({ source, tags }) => source.host === host && tags.alarm !== undefined));
  await noteAlarms(context, own);
  if (localPath) await orWarn(context, "The disk's room was not noted", () => noteRoom(context, localPath));
  const alarms = await orWarn(context, "The disk's room was not checked", () => standingAlarms(context, own));
  return (alarms ?? own.filter(hasStandingAlarm).map(dataAlarm)).map(({ message, hint }) => {
    context.reporter.warning(`${ALARM_LABEL}${message}`, hint);
    return `${ALARM_LABEL}${message}. ${hint}`;
  });
}

/** `points` include all of this host's whose alarm stands. */
export async function noteAlarms(context: RepositoryContext, points: RestorePoint[]): Promise<void> {
  const alarms = points.filter(hasStandingAlarm).map(dataAlarm);
  await orWarn(context, "The alarms were not noted on this host", () => rememberAlarms(context, alarms));
}

function dataAlarm({ host, unit, backupId, recipe }: RestorePoint): DataAlarm {
  return {
    kind: "data",
    host,
    unit,
    backup_id: backupId,
    message: `${unit} looks wrong in restore point ${backupId}: ${describeAlarm(recipe.tags)}`,
    hint: `Its earlier points are kept. If the change was meant, run "kopi-docka unpin ${backupId} --unit ${unit}".`,
  };
}
