export type Level = "debug" | "info" | "warning" | "error";

/** What an event is about. These become the journal fields UNIT, OPERATION and BACKUP_ID. */
export interface Subject {
  unit?: string;
  operation?: string;
  backupId?: string;
}

export type Event =
  & Subject
  & (
    | { type: "message"; level: Level; text: string; hint?: string }
    | { type: "progress"; task: string; doneBytes: number; totalBytes: number }
    | { type: "progress-end"; task: string }
  );

/** The engine's only way to speak. Renderers in `cli/` decide how an event looks. */
export class Reporter {
  constructor(private readonly emit: (event: Event) => void, private readonly subject: Subject = {}) {}

  about(subject: Subject): Reporter {
    return new Reporter(this.emit, { ...this.subject, ...subject });
  }

  debug(text: string): void {
    this.message("debug", text);
  }

  info(text: string): void {
    this.message("info", text);
  }

  warning(text: string, hint?: string): void {
    this.message("warning", text, hint);
  }

  error(text: string, hint?: string): void {
    this.message("error", text, hint);
  }

  /** Starts a long task, which ends when the result is disposed. A total of 0 means unknown. */
  progress(task: string, totalBytes: number): Progress {
    const update = (doneBytes: number): void =>
      this.emit({ ...this.subject, type: "progress", task, doneBytes, totalBytes });
    update(0);
    return { update, [Symbol.dispose]: () => this.emit({ ...this.subject, type: "progress-end", task }) };
  }

  private message(level: Level, text: string, hint?: string): void {
    this.emit({ ...this.subject, type: "message", level, text, hint });
  }
}

/** For work whose messages have been told already, or will be. */
export const SILENT = new Reporter(() => {});

export interface Progress extends Disposable {
  update(doneBytes: number): void;
}

/** Passes chunks on, and tells how many bytes have gone by. */
export async function* counting(
  chunks: AsyncIterable<Uint8Array>,
  onProgress: Progress["update"],
): AsyncGenerator<Uint8Array> {
  let doneBytes = 0;
  for await (const chunk of chunks) {
    onProgress(doneBytes += chunk.length);
    yield chunk;
  }
}
