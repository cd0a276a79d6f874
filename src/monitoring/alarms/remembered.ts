// Keeps this host's alarms about data on its disk, so that they still show while the storage is down.
import { z } from "zod";
import type { Context } from "../../context.ts";
import { writeJson } from "../../host/files.ts";
import { historyPath, readUnlessDamaged } from "../history/store.ts";

const rememberedSchema = z.array(z.object({
  kind: z.literal("data"),
  host: z.string(),
  unit: z.string(),
  backup_id: z.string(),
  message: z.string(),
  hint: z.string(),
}));

export type DataAlarm = z.output<typeof rememberedSchema>[number];

/** As they stood after the last backup or unpin. */
export async function rememberedAlarms(context: Context): Promise<DataAlarm[]> {
  return await readUnlessDamaged(context, await historyPath(context, "alarms.json"), rememberedSchema) ?? [];
}

/** The caller holds the lock. */
export async function rememberAlarms(context: Context, alarms: DataAlarm[]): Promise<void> {
  if (alarms.length === 0 && (await rememberedAlarms(context)).length === 0) return;
  await writeJson(await historyPath(context, "alarms.json"), alarms);
}
