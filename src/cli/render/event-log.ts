import type { Config } from "../../config/schema.ts";
import { UsageError } from "../../errors.ts";
import type { Event, Level } from "../../events.ts";
import { plainText } from "../../host/plain-text.ts";
import { maskSecrets } from "../../host/secrets.ts";
import { paint, writeTo } from "./output.ts";
import { ProgressDisplay } from "./progress.ts";

const LEVELS: Level[] = ["debug", "info", "warning", "error"];

/** Sends the engine's events to standard error. */
export class EventLog implements Disposable {
  private level: Level = "info";
  private levelFromFlag = false;
  private readonly progress = new ProgressDisplay();

  setLevel(name: string): void {
    this.level = parseLevel(name);
    this.levelFromFlag = true;
  }

  configure(logging: Config["logging"]): void {
    if (!this.levelFromFlag) this.level = parseLevel(logging.level);
  }

  write(event: Event): void {
    if (event.type !== "message") return this.shows("info") ? this.progress.update(event) : undefined;
    if (!this.shows(event.level)) return;
    const text = plainText(maskSecrets(event.unit ? `${event.unit}: ${event.text}` : event.text));
    const prefix = {
      debug: paint("dim", `[${(performance.now() / 1000).toFixed(3)}] `, Deno.stderr),
      info: "",
      warning: paint("yellow", "Warning: ", Deno.stderr),
      error: paint("red", "Error: ", Deno.stderr),
    }[event.level];
    this.progress.clear();
    writeTo(Deno.stderr, `${prefix}${text}\n${event.hint ? `  ${plainText(maskSecrets(event.hint))}\n` : ""}`);
  }

  [Symbol.dispose](): void {
    this.progress.clear();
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
