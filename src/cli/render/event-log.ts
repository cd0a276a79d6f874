import type { Config } from "../../config/schema.ts";
import { messageOf, UsageError } from "../../errors.ts";
import type { Event, Level } from "../../events.ts";
import { plainText } from "../../host/plain-text.ts";
import { maskSecrets } from "../../host/secrets.ts";
import type { FeedWriter } from "../../monitoring/feed/writer.ts";
import { standardErrorIsJournal, writeToJournal } from "../../monitoring/journald.ts";
import { LogFile } from "../../monitoring/log-file.ts";
import { paint, writeTo } from "./output.ts";
import { ProgressDisplay } from "./progress.ts";
import { feedOfLockedRun, feedOfPageRun } from "./run-feed.ts";
import { hang } from "./wrap.ts";

const LEVELS: Level[] = ["debug", "info", "warning", "error"];
const LABELS = { info: "", warning: "Warning: ", error: "Error: " };
const COLOURS = { debug: "dim", warning: "yellow", error: "red" } as const;

/** Sends the engine's events to standard error or, under systemd, to the journal; and to `logging.file` and the run's feed. */
export class EventLog implements Disposable {
  private level: Level = "info";
  private levelFromFlag = false;
  private file: LogFile | undefined;
  private readonly journal = standardErrorIsJournal();
  private readonly progress = new ProgressDisplay();
  private readonly onFeedFault = (reason: string): void =>
    this.write({ type: "message", level: "warning", text: `The web page will not show this run: ${reason}` });
  private feed: FeedWriter | undefined = feedOfPageRun(this.onFeedFault);

  /** When the run has the lock. */
  beginFeed(command: string): void {
    this.feed ??= feedOfLockedRun(command, this.onFeedFault);
  }

  endFeed(exitCode: number): void {
    this.feed?.end(exitCode);
  }

  setLevel(name: string): void {
    this.level = parseLevel(name);
    this.levelFromFlag = true;
  }

  configure(logging: Config["logging"]): void {
    if (!this.levelFromFlag) this.level = parseLevel(logging.level);
    if (logging.file) this.file = new LogFile(logging.file, logging);
  }

  write(event: Event): void {
    this.feed?.write(event);
    if (event.type !== "message") return this.shows("info") ? this.progress.update(event) : undefined;
    if (!this.shows(event.level)) return;
    const parts = [event.unit ? `${event.unit}: ${event.text}` : event.text, ...event.hint ? [event.hint] : []]
      .map(maskSecrets);
    const text = parts.map(plainText).join("\n  ");
    if (!this.journal || !writeToJournal(event, text)) this.show(event.level, parts);
    try {
      this.file?.append(event, text);
    } catch (error) {
      this.file = undefined;
      if (Deno.uid() !== 0) return; // The log is root's.
      this.write({ type: "message", level: "warning", text: `logging.file is not written: ${messageOf(error)}` });
    }
  }

  [Symbol.dispose](): void {
    this.progress.clear();
  }

  private show(level: Level, [text, ...hints]: string[]): void {
    const label = level === "debug" ? `[${(performance.now() / 1000).toFixed(3)}] ` : LABELS[level];
    const lines = [label + text, ...hints].map((part) => hang(part, 2, Deno.stderr)).join("\n  ");
    const painted = level === "info" ? "" : paint(COLOURS[level], lines.slice(0, label.length), Deno.stderr);
    this.progress.clear();
    writeTo(Deno.stderr, `${painted}${lines.slice(label.length)}\n`);
  }

  private shows(level: Level): boolean {
    return LEVELS.indexOf(level) >= LEVELS.indexOf(this.level);
  }
}

function parseLevel(name: string): Level {
  const spelled = name.toLowerCase().replace(/^warn$/, "warning").replace(/^critical$/, "error");
  const level = LEVELS.find((level) => level === spelled);
  if (!level) throw new UsageError(`"${name}" is not a log level`, "Use DEBUG, INFO, WARNING or ERROR.");
  return level;
}
