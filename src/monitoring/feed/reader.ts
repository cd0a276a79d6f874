// Reads the feeds of this host's runs, whoever started them.
import { Failure } from "../../errors.ts";
import { sleep } from "../../host/concurrency.ts";
import { namesIn, parseJson, readJson, unlessMissing } from "../../host/files.ts";
import { FEED_DIRECTORY, type FeedLine, feedLineSchema, feedPath, type FeedState, feedStateSchema } from "./files.ts";

const TRIES = 10;

/** One that is not running and has no `end` was killed. */
export type Feed = FeedState & { id: string; running: boolean };

export async function feedIds(): Promise<string[]> {
  return (await namesIn(FEED_DIRECTORY)).filter((name) => name.endsWith(".state")).map((name) => name.slice(0, -6));
}

export async function readFeed(id: string): Promise<Feed | undefined> {
  // The lock first: a run that ends between the two looks must not seem to have been killed.
  using log = await unlessMissing(Deno.open(feedPath(id, "log")));
  const isAlive = log !== undefined && !await log.tryLock(false);
  const state = await readState(id, isAlive ? TRIES : 1);
  return state && { ...state, id, running: isAlive && !state.end };
}

/** A run that could not write its state has said so in its own log, and must not hide the others. */
async function readState(id: string, tries: number): Promise<FeedState | undefined> {
  try {
    return await readJson(feedPath(id, "state"), feedStateSchema);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return tries > 1 ? await sleep(20).then(() => readState(id, tries - 1)) : undefined;
  }
}

export async function readFeedLog(id: string): Promise<FeedLine[]> {
  const text = await unlessMissing(Deno.readTextFile(feedPath(id, "log"))) ?? "";
  // What follows the last newline is still being written.
  return text.split("\n").slice(0, -1).map((line) =>
    parseJson(line, feedLineSchema, `The log of run ${id}`, `Remove ${feedPath(id, "log")}.`)
  );
}
