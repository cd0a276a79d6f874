// Reads the feeds of this host's runs, whoever started them.
import { namesIn, parseJson, readJson, unlessMissing } from "../../host/files.ts";
import { FEED_DIRECTORY, type FeedLine, feedLineSchema, feedPath, type FeedState, feedStateSchema } from "./files.ts";

/** One that is not running and has no `end` was killed. */
export type Feed = FeedState & { id: string; running: boolean };

export async function feedIds(): Promise<string[]> {
  return (await namesIn(FEED_DIRECTORY)).filter((name) => name.endsWith(".state")).map((name) => name.slice(0, -6));
}

export async function readFeed(id: string): Promise<Feed | undefined> {
  // The lock first: a run that ends between the two looks must not seem to have been killed.
  using log = await unlessMissing(Deno.open(feedPath(id, "log")));
  const isAlive = log !== undefined && !await log.tryLock(false);
  const state = await readJson(feedPath(id, "state"), feedStateSchema);
  return state && { ...state, id, running: isAlive && !state.end };
}

export async function readFeedLog(id: string): Promise<FeedLine[]> {
  const text = await unlessMissing(Deno.readTextFile(feedPath(id, "log"))) ?? "";
  // What follows the last newline is still being written.
  return text.split("\n").slice(0, -1).map((line) =>
    parseJson(line, feedLineSchema, `The log of run ${id}`, `Remove ${feedPath(id, "log")}.`)
  );
}
