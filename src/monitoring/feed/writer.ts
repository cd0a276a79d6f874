// Writes this process's messages and progress to its feed.
import { Buffer } from "node:buffer";
import { messageOf } from "../../errors.ts";
import type { Event } from "../../events.ts";
import { maskSecrets } from "../../host/secrets.ts";
import { FEED_DIRECTORY, type FeedLine, feedPath, type FeedState } from "./files.ts";

const KEPT_FEEDS = 100;
const PROGRESS_MS = 400;
/** Past the first only errors are written, and past the second nothing. */
const LOG_BYTES = { usual: 200_000, errors: 250_000 };

const historyIds: string[] = [];

/** Ties this process's feed to a run in the history. */
export function noteHistoryRun(id: string): void {
  historyIds.push(id);
}

/** A feed that cannot be written never fails its run: it ends, and `onFault` hears why. */
export class FeedWriter {
  private log: Deno.FsFile | undefined;
  private stateFile: Deno.FsFile | undefined;
  private logBytes = 0;
  private stateBytes = 0;
  private savedAt = 0;
  private readonly state: FeedState;

  constructor(
    private readonly id: string,
    about: Pick<FeedState, "kind" | "dry_run" | "origin" | "units">,
    private readonly onFault: (reason: string) => void,
  ) {
    const started_at = new Date(performance.timeOrigin).toISOString();
    this.state = { ...about, pid: Deno.pid, started_at, history_ids: historyIds, progress: [] };
    this.attempt(() => {
      Deno.mkdirSync(FEED_DIRECTORY, { recursive: true, mode: 0o700 });
      removeOldFeeds();
      this.log = Deno.openSync(feedPath(id, "log"), { append: true, createNew: true, mode: 0o600 });
      this.log.lockSync(true);
      this.stateFile = Deno.openSync(feedPath(id, "state"), { write: true, createNew: true, mode: 0o600 });
      this.save();
    });
  }

  write(event: Event): void {
    if (!this.log || event.type === "message" && event.level === "debug") return;
    const { state } = this;
    const unit = event.unit ?? null;
    this.attempt(() => {
      if (unit !== null && !unit.includes(" ") && !state.units.includes(unit)) state.units.push(unit);
      if (event.type === "message") {
        const { level, text, hint } = event;
        if (level !== "debug") this.append({ time: new Date().toISOString(), level, unit, text, hint: hint ?? null });
        return this.save();
      }
      const at = state.progress.findIndex((each) => each.unit === unit && each.task === event.task);
      const now = event.type === "progress"
        ? [{ unit, task: event.task, done_bytes: event.doneBytes, total_bytes: event.totalBytes }]
        : [];
      state.progress.splice(at < 0 ? state.progress.length : at, 1, ...now);
      if (at < 0 || now.length === 0 || performance.now() - this.savedAt >= PROGRESS_MS) this.save();
    });
  }

  end(exitCode: number): void {
    if (!this.log) return;
    Object.assign(this.state, { progress: [], end: { time: new Date().toISOString(), exit_code: exitCode } });
    this.attempt(() => this.save());
  }

  private append(line: FeedLine): void {
    if (this.logBytes > LOG_BYTES[line.level === "error" ? "errors" : "usual"]) return;
    const write = (each: FeedLine): void => {
      const masked = { ...each, text: maskSecrets(each.text), hint: each.hint && maskSecrets(each.hint) };
      this.logBytes += this.log?.writeSync(new TextEncoder().encode(`${JSON.stringify(masked)}\n`)) ?? 0;
    };
    write(line);
    if (line.level === "error" || this.logBytes <= LOG_BYTES.usual) return;
    write({ ...line, level: "warning", unit: null, text: "From here on, this log has only errors", hint: null });
  }

  /** Over the last one, which spaces make up for if this is shorter. The reader tries again if it meets a mix. */
  private save(): void {
    const text = JSON.stringify(this.state);
    const bytes = new TextEncoder().encode(text + " ".repeat(Math.max(0, this.stateBytes - Buffer.byteLength(text))));
    this.stateFile?.seekSync(0, Deno.SeekMode.Start);
    this.stateBytes = this.stateFile?.writeSync(bytes) ?? 0;
    this.savedAt = performance.now();
  }

  private attempt(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.log = undefined;
      this.onFault(messageOf(error));
    }
  }
}

/** Ids sort by time. Another run may be removing the same files. */
function removeOldFeeds(): void {
  const byId = Map.groupBy([...Deno.readDirSync(FEED_DIRECTORY)], ({ name }) => name.split(".")[0] ?? "");
  for (const id of [...byId.keys()].sort().slice(0, -KEPT_FEEDS)) {
    try {
      using log = Deno.openSync(feedPath(id, "log"), { append: true, create: true, mode: 0o600 });
      if (!log.tryLockSync(false)) continue;
      const names = new Set([...byId.get(id)?.map(({ name }) => name) ?? [], `${id}.log`]);
      for (const name of names) Deno.removeSync(`${FEED_DIRECTORY}/${name}`);
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
  }
}
