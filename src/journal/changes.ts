// The journals of updates and moves: a file for each, written and synced before each step.
import { z } from "zod";
import type { EngineContext } from "../context.ts";
import { memberSchema } from "../docker/lifecycle.ts";
import { namesIn, readJson, removeTree, syncDirectory, writeJson } from "../host/files.ts";
import { randomId, statePath } from "../host/state.ts";
import { HOUR_MS } from "../quantities.ts";

const FORMAT = 1;

export const changeSchema = z.object({
  format: z.literal(FORMAT, { error: "was written by a newer kopi-docka" }),
  id: z.string().regex(/^\w+$/),
  unit: z.string(),
  socket: z.string(),
  /** The config's path, because `resume` is given none. */
  config: z.string(),
  /** When its phase began. */
  time: z.iso.datetime(),
  /** The unit's containers that ran before the change. */
  members: z.array(memberSchema),
  stopSeconds: z.number(),
  startSeconds: z.number(),
});

export type ChangeRecord = z.output<typeof changeSchema>;

export function beginChange(
  { docker, config }: EngineContext,
  facts: Pick<ChangeRecord, "unit" | "members" | "stopSeconds" | "startSeconds">,
): ChangeRecord {
  const time = new Date().toISOString();
  return { format: FORMAT, id: randomId(), socket: docker.socket, config: config.path, time, ...facts };
}

/** After this long, people may have worked with the unit as they found it, and nothing is taken back unasked. */
export function isStale({ time }: ChangeRecord): boolean {
  return Date.now() - Date.parse(time) > HOUR_MS;
}

/** Only the holder of the lock writes. */
export class ChangeRecords<T extends ChangeRecord & { phase: string }> {
  constructor(private readonly directory: string, private readonly schema: z.ZodType<T>) {}

  /** Oldest first. */
  async all(): Promise<T[]> {
    const names = (await namesIn(statePath(this.directory))).filter((name) => name.endsWith(".json"));
    const records = await Promise.all(names.map((name) => readJson(statePath(this.directory, name), this.schema)));
    return records.filter((record) => record !== undefined).sort((a, b) => a.time.localeCompare(b.time));
  }

  /** Changes `record` once the new phase is on disk. */
  async enter(record: T, phase: T["phase"], more: Partial<T> = {}): Promise<void> {
    const next = { ...record, ...more, phase, time: new Date().toISOString() };
    await writeJson(this.pathOf(record), next);
    Object.assign(record, next);
  }

  async remove(record: T): Promise<void> {
    await removeTree(this.pathOf(record));
    await syncDirectory(statePath(this.directory));
  }

  private pathOf({ id }: T): string {
    return statePath(this.directory, `${id}.json`);
  }
}
