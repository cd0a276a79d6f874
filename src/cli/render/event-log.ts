import type { Config } from "../../config/schema.ts";
import { messageOf, UsageError } from "../../errors.ts";
import type { Event, Level, Subject } from "../../events.ts";
import { plainText } from "../../host/plain-text.ts";
import { maskSecrets } from "../../host/secrets.ts";
import { LogFile } from "../../service/log-file.ts";
import { standardErrorIsJournal, writeToJournal } from "../../service/systemd/journal.ts";
import { paint, writeTo } from "./output.ts";
import { ProgressDisplay } from "./progress.ts";

const LEVELS: Level[] = ["debug", "info", "warning", "error"];

/** Sends the engine's events to standard error or, under systemd, to the journal; and to `logging.file`. */
export class EventLog implements Disposable {
  private level: Level = "info";
  private levelFromFlag = false;
  private file: LogFile | undefined;
  private readonly journal = standardErrorIsJournal();
  private readonly progress = new ProgressDisplay();

  setLevel(name: string): void {
    this.level = parseLevel(name);
    this.levelFromFlag = true;
  }

  configure(logging: Config["logging"]): void {
    if (!this.levelFromFlag) this.level = parseLevel(logging.level);
    if (logging.file) this.file = new LogFile(logging.file, logging);
  }

  write(event: Event): void {
    if (event.type !== "message") return this.shows("info") ? this.progress.update(event) : undefined;
    if (!this.shows(event.level)) return;
    const text = plainText(maskSecrets(event.unit ? `${event.unit}: ${event.text}` : event.text));
    const hint = event.hint ? `\n  ${plainText(maskSecrets(event.hint))}` : "";
    this.show(event, text + hint);
    try {
      this.file?.append(event, text + hint);
    } catch (error) {
      this.file = undefined;
      if (Deno.uid() !== 0) return; // The log is root's.
      this.write({ type: "message", level: "warning", text: `logging.file is not written: ${messageOf(error)}` });
    }
  }

  [Symbol.dispose](): void {
    this.progress.clear();
  }

  private show(event: Subject & { level: Level }, text: string): void {
    if (this.journal && writeToJournal(event, text)) return;
    const prefix = {
      debug: paint("dim", `[${(performance.now() / 1000).toFixed(3)}] `, Deno.stderr),
      info: "",
      warning: paint("yellow", "Warning: ", Deno.stderr),
      error: paint("red", "Error: ", Deno.stderr),
    }[event.level];
    this.progress.clear();
    writeTo(Deno.stderr, `${prefix}${text}\n`);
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
