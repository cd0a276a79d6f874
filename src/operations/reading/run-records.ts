// This host's runs, from their feeds and from the history. What has ended never changes, and so is read once.
import { z } from "zod";
import type { Context } from "../../context.ts";
import { type Feed, feedIds, readFeed } from "../../monitoring/feed/reader.ts";
import { runSchema } from "../../monitoring/history/run.ts";
import { historyPath, jsonFiles, readUnlessDamaged } from "../../monitoring/history/store.ts";

/** A later release may record kinds of runs that this one does not know. */
const anyRunSchema = runSchema.extend({ operation: z.string() });
export type PastRun = z.output<typeof anyRunSchema>;

export class RunRecords {
  private ended = new Map<string, Feed>();
  private past = new Map<string, PastRun | undefined>();

  /** Oldest first. */
  async feeds(): Promise<Feed[]> {
    const read = await Promise.all((await feedIds()).map(async (id) => this.ended.get(id) ?? await readFeed(id)));
    const feeds = read.filter((feed) => feed !== undefined);
    this.ended = new Map(feeds.filter(({ running }) => !running).map((feed) => [feed.id, feed]));
    return feeds;
  }

  /** Oldest first. */
  async history(context: Context): Promise<PastRun[]> {
    const past = new Map<string, PastRun | undefined>();
    for (const path of await jsonFiles(await historyPath(context, "runs"))) {
      past.set(path, this.past.has(path) ? this.past.get(path) : await readUnlessDamaged(context, path, anyRunSchema));
    }
    this.past = past;
    return [...past.values()].filter((run) => run !== undefined);
  }
}
