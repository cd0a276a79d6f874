// What is on disk of an update, from its first step until its point and old images are let go.
import { z } from "zod";
import { readJson, writeJson } from "../../host/files.ts";
import { statePath } from "../../host/state.ts";
import { ChangeRecords, changeSchema } from "../../journal/changes.ts";

const imageUseSchema = z.object({
  /** The name by which containers ask for it. */
  reference: z.string(),
  containers: z.array(z.string()),
  /** Ids: what they run, what they are to run, and what the name meant before the update. */
  from: z.string(),
  to: z.string(),
  tagged: z.string().optional(),
  /** The Compose files give this name, and the containers still have another. */
  isRenamed: z.boolean(),
});

const recordSchema = changeSchema.extend({
  /** saving: the members may be down, on their old data. done: the point and the old images are held. */
  phase: z.enum(["saving", "applying", "watching", "reverting", "done"]),
  /** The point from just before. */
  backup_id: z.string().optional(),
  images: z.array(imageUseSchema),
  /** The ids of all images that the unit ran. */
  held: z.array(z.string()),
  /** The names of the members that are not judged: they were failing before, or the files no longer have them. */
  unwell: z.array(z.string()),
  byCommand: z.boolean(),
  watchSeconds: z.number(),
  /** Going back has failed and said so, so somebody may have put the unit right by hand. */
  gaveUp: z.boolean().optional(),
  /** When the applying began. */
  applied: z.iso.datetime().optional(),
});

export type ImageUse = z.output<typeof imageUseSchema>;
export type UpdateRecord = z.output<typeof recordSchema>;

export const updates = new ChangeRecords("updates", recordSchema);

export function isUnderWay({ phase }: UpdateRecord): boolean {
  return phase !== "done";
}

export function isNew({ from, to }: ImageUse): boolean {
  return from !== to;
}

/** For each unit, newest first. */
const FAILURES_KEPT = 10;
const failedSchema = z.array(z.object({ unit: z.string(), images: z.array(z.string()) }));
const failedPath = (): string => statePath("failed-images.json");

/** The new images of each of the unit's updates that failed. Which of an update's images was at fault is not known. */
export async function failedImagesOf(unit: string): Promise<string[][]> {
  const failures = await readJson(failedPath(), failedSchema) ?? [];
  return failures.filter((each) => each.unit === unit).map(({ images }) => images);
}

export async function noteFailedImages(unit: string, uses: ImageUse[]): Promise<void> {
  const images = uses.filter(isNew).map(({ to }) => to);
  if (images.length === 0) return;
  const failures = await readJson(failedPath(), failedSchema) ?? [];
  const own = [{ unit, images }, ...failures.filter((each) => each.unit === unit)].slice(0, FAILURES_KEPT);
  await writeJson(failedPath(), [...failures.filter((each) => each.unit !== unit), ...own]);
}
