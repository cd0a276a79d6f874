import { waitFor } from "./wait.ts";

export interface Result {
  /** The exit code, or 128 plus the signal that ended it. */
  code: number;
  stdout: string;
  stderr: string;
}

export interface RunOptions {
  /** Added to a clean environment; `undefined` removes a variable. */
  env?: Record<string, string | undefined>;
  input?: string | Uint8Array;
  cwd?: string;
  /** The user and group to run as, in place of root. */
  uid?: number;
  /** After this it is killed and the test fails. 300 by default; servers have no limit. */
  timeoutSeconds?: number;
}

/** A process inside a host. `stdout` and `stderr` grow while it runs. */
export class HostProcess implements AsyncDisposable {
  stdout = "";
  stderr = "";
  running = true;
  readonly result: Promise<Result>;

  /** `child` is the `nsenter` that forked the process, and passes on how it ended. */
  constructor(private readonly child: Deno.ChildProcess, readonly description: string, options: RunOptions) {
    this.result = this.finish(options);
  }

  /** Its pid as the test sees it. Inside the host it has another. */
  pid(): Promise<number> {
    return waitFor(() => this.currentPid(), `the pid of ${this.description}`, 10);
  }

  /** Signals the process alone, unless it has ended. */
  async kill(signal: Deno.Signal = "SIGKILL"): Promise<void> {
    await waitFor(() => !this.running || this.currentPid(), `${this.description} to start or end`);
    const pid = this.currentPid();
    try {
      if (pid) Deno.kill(pid, signal);
      // nsenter stops when its child stops, and has to go on to see it end.
      if (pid && signal !== "SIGSTOP") Deno.kill(this.child.pid, "SIGCONT");
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
  }

  /** Waits for text on either stream, and fails if the process ends without it. */
  async waitForOutput(text: string | RegExp): Promise<void> {
    const seen = () => {
      const output = this.stdout + this.stderr;
      return typeof text === "string" ? output.includes(text) : text.test(output);
    };
    const report = () => `${text} from ${this.description}:\n${this.stdout}${this.stderr}`;
    await waitFor(() => seen() || !this.running, report);
    if (!seen()) await this.result;
    if (!seen()) throw new Error(`It ended without ${report()}`);
  }

  /** The result of a process that must exit 0. */
  async succeeded(): Promise<Result> {
    const result = await this.result;
    if (result.code === 0) return result;
    throw new Error(`${this.description} exited with ${result.code}:\n${result.stdout}${result.stderr}`);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.kill();
    await this.child.status;
  }

  /** Like `pid`, but undefined before it has started and after it has ended. */
  currentPid(): number | undefined {
    const { pid } = this.child;
    try {
      return this.running && parseInt(Deno.readTextFileSync(`/proc/${pid}/task/${pid}/children`)) || undefined;
    } catch {
      return undefined; // It has just ended.
    }
  }

  private async finish({ input, timeoutSeconds = 300 }: RunOptions): Promise<Result> {
    const overdue = Promise.withResolvers<never>();
    const giveUp = () => {
      const output = this.stdout + this.stderr;
      overdue.reject(new Error(`${this.description} took more than ${timeoutSeconds} s:\n${output}`));
      this.kill();
    };
    const timer = Number.isFinite(timeoutSeconds) ? setTimeout(giveUp, timeoutSeconds * 1000) : undefined;
    const ended = Promise.all([
      this.child.status.finally(() => this.running = false),
      this.collect("stdout"),
      this.collect("stderr"),
      // A program may end without reading its input; its exit code tells the test.
      input !== undefined && new Blob([input as BlobPart]).stream().pipeTo(this.child.stdin).catch(() => {}),
    ]);
    const [{ code }] = await Promise.race([ended, overdue.promise]).finally(() => clearTimeout(timer));
    return { code, stdout: this.stdout, stderr: this.stderr };
  }

  private async collect(stream: "stdout" | "stderr"): Promise<void> {
    for await (const text of this.child[stream].pipeThrough(new TextDecoderStream())) this[stream] += text;
  }
}
