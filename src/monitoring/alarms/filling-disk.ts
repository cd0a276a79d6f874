// Notes the room on a local repository's disk once a day, and foretells from that when it will be full.
import { z } from "zod";
import type { Context } from "../../context.ts";
import { disk } from "../../host/disk.ts";
import { writeJson } from "../../host/files.ts";
import { DAY_MS, HOUR_MS, median } from "../../quantities.ts";
import { historyPath, readUnlessDamaged } from "../history/store.ts";

const ALARM_DAYS = 28;
const REMEMBERED_MS = 21 * DAY_MS;
/** A little less than a day, so that each nightly backup counts. */
const SAMPLE_GAP_MS = 20 * HOUR_MS;
const LEAST_SAMPLES = 5;

const samplesSchema = z.array(z.object({ time: z.number(), free: z.number() }));
export type RoomSample = z.output<typeof samplesSchema>[number];

export interface DiskForecast {
  freeBytes: number;
  bytesPerDay: number;
  days: number;
}

/** After a backup and its upkeep. */
export async function noteRoom(context: Context, localPath: string): Promise<void> {
  const samples = await recentSamples(context);
  const { free, total } = await disk.space(localPath);
  if (total === 0 || Date.now() - (samples.at(-1)?.time ?? 0) < SAMPLE_GAP_MS) return;
  await writeJson(await historyPath(context, "room.json"), [...samples, { time: Date.now(), free }]);
}

/** Undefined unless the disk will be full within four weeks. The room is measured now, so freeing some ends it at once. */
export async function diskFillingUp(context: Context, localPath: string): Promise<DiskForecast | undefined> {
  const samples = await recentSamples(context);
  return samples.length < LEAST_SAMPLES ? undefined : forecastOf(samples, (await disk.space(localPath)).free);
}

/** The median passes over one large import, and the overall rate over a disk that maintenance empties once a week. */
export function forecastOf(samples: RoomSample[], freeBytes: number): DiskForecast | undefined {
  const [first, last] = [samples[0], samples.at(-1)];
  if (!first || !last || samples.length < LEAST_SAMPLES) return undefined;
  const rate = (from: RoomSample, to: RoomSample): number => (from.free - to.free) / (to.time - from.time) * DAY_MS;
  const steps = samples.slice(1).map((sample, index) => rate(samples[index] ?? first, sample));
  const bytesPerDay = Math.min(median(steps), rate(first, last));
  const days = freeBytes / bytesPerDay;
  return bytesPerDay > 0 && days <= ALARM_DAYS ? { freeBytes, bytesPerDay, days } : undefined;
}

async function recentSamples(context: Context): Promise<RoomSample[]> {
  const samples = await readUnlessDamaged(context, await historyPath(context, "room.json"), samplesSchema) ?? [];
  return samples.filter(({ time }) => time <= Date.now() && time > Date.now() - REMEMBERED_MS);
}
