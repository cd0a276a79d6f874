import { ExitCode, Interrupted } from "../errors.ts";
import { Reporter } from "../events.ts";
import { Invocation } from "../operations/invocation.ts";
import { terminalAsker } from "./prompts.ts";
import { EventLog } from "./render/event-log.ts";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** The invocation of one command line: its events go to the log, its questions to the terminal, and signals abort it. */
export class Cli extends Invocation {
  /** For a command that has reported its own failures. */
  exitCode = 0;
  /** For the daemon: SIGTERM and SIGINT are its normal end, and SIGHUP is systemd's reload. */
  isService = false;
  private readonly log: EventLog;

  constructor() {
    const log = new EventLog();
    const interruption = new AbortController();
    super({
      reporter: new Reporter((event) => log.write(event)),
      signal: interruption.signal,
      ask: terminalAsker(interruption.signal),
      onConfig: ({ logging }) => log.configure(logging),
    });
    this.log = this.resources.use(log);
    // Signals become an abort, so that cleanups run. A second signal does not cut them short.
    for (const name of SIGNALS) {
      const interrupt = (): void => {
        if (!this.isService || name !== "SIGHUP") interruption.abort(new Interrupted(name));
      };
      Deno.addSignalListener(name, interrupt);
      this.resources.defer(() => Deno.removeSignalListener(name, interrupt));
    }
  }

  beginCommand(command: string, options: { config?: string; logLevel?: string }): void {
    this.begin(command, options.config);
    if (options.logLevel) this.log.setLevel(options.logLevel);
    void this.locked.then(() => this.log.beginFeed(command));
  }

  /** Tells the web page how the run has ended, and returns the code. */
  endCommand(exitCode: number): number {
    this.log.endFeed(exitCode);
    return exitCode;
  }

  /** Ends with exit code 1 unless the operation succeeded. */
  exitBy({ success }: { success: boolean }): void {
    if (!success) this.exitCode = ExitCode.failed;
  }
}
