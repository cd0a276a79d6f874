import { resumeChanges } from "../change/resume.ts";
import { loadConfig } from "../config/load.ts";
import type { Config } from "../config/schema.ts";
import type { Context, EngineContext, FullContext, RepositoryContext } from "../context.ts";
import { Docker, engineSocket } from "../docker/client.ts";
import { ExitCode, Failure } from "../errors.ts";
import { Reporter } from "../events.ts";
import { asyncHooksFinished } from "../hooks/run.ts";
import { hurryMounts, setMountPatience } from "../host/guard/proxy.ts";
import { type LockName, lockReplicas, Locks } from "../host/lock.ts";
import { resumeContainers } from "../journal/resume.ts";
import { logFileWritten } from "../monitoring/log-file.ts";
import { openRepository } from "../storage/open-repository.ts";
import { setThisEngine } from "../storage/this-engine.ts";

/** No upkeep keeps these waiting: they run beside it, or it gives way to them. */
export const URGENT_COMMANDS = ["backup", "restore", "recover", "update", "move", "move-peer"];
/** These let go of the host within moments: for good, or when an urgent command asks. */
const LONG_COMMANDS = ["verify", "replicate", "repo-maintenance", "drill"];

/** How an operation asks whoever called it. */
export interface Asker {
  /** Whether anybody is there to answer. */
  isPresent(): boolean;
  /** Throws unless somebody is. `instead` names the flag that gives the answer. */
  require(what: string, instead: string): void;
  confirm(question: string, initial?: boolean): Promise<boolean>;
  secret(question: string): Promise<string>;
}

/** What an operation shows of itself before it returns. Messages and progress go to the reporter. */
export interface Listener<Result, Plan = never> {
  /** Before the question whether to carry it out. */
  onPlan?(plan: Plan): void;
  /** Before the history and the notifications, which can take a minute. */
  onResult?(result: Result): void;
}

/** What a front end gives every operation. */
export interface FrontEnd {
  reporter: Reporter;
  signal: AbortSignal;
  ask: Asker;
  onConfig?(config: Config): void;
}

/** One call by a front end. It opens the config, engine and repository when first needed, and frees them and the lock. */
export class Invocation implements AsyncDisposable {
  /** What `--config` or KOPI_DOCKA_CONFIG names. */
  configOption: string | undefined;
  reporter: Reporter;
  readonly signal: AbortSignal;
  readonly ask: Asker;
  protected readonly resources = new AsyncDisposableStack();
  readonly locks = this.resources.use(new Locks());
  private command = "";
  private loaded: Promise<Config> | undefined;
  private readonly locking = Promise.withResolvers<void>();
  /** Resolves once this run holds the lock. */
  readonly locked = this.locking.promise;

  constructor(private readonly frontEnd: FrontEnd) {
    this.reporter = frontEnd.reporter;
    this.signal = frontEnd.signal;
    this.ask = frontEnd.ask;
    this.signal.addEventListener("abort", hurryMounts);
  }

  /** `command` is the name by which events, errors and the lock's other callers know this run. */
  begin(command: string, configOption: string | undefined): void {
    this.command = command;
    this.configOption = configOption;
    this.reporter = this.reporter.about({ operation: command });
  }

  /** Asks, unless `yes` has answered, and on a no throws that nothing was `done`. */
  async requireConsent(question: string, yes: boolean | undefined, done: string): Promise<void> {
    if (!yes && !await this.ask.confirm(question)) throw new Failure(`Nothing was ${done}`, "Nothing was changed.");
  }

  requireRoot(): void {
    if (Deno.uid() === 0) return;
    throw new Failure(`"${this.command}" needs root permission`, "Run the same command with sudo.", {
      exitCode: ExitCode.needsRoot,
    });
  }

  /**
   * Takes the command's locks until the invocation ends, and first brings back what interrupted runs have left down.
   * Called again, it takes those that the run has let go of.
   */
  async lock(wait = false, { askOthers = true, signal = this.signal } = {}): Promise<void> {
    this.requireRoot();
    const onWait = (holder: string): void => this.reporter.info(`Waiting for another run: ${holder}`);
    const names: LockName[] = ["resume", ...URGENT_COMMANDS].includes(this.command) ? ["host"] : ["host", "upkeep"];
    const givesWayTo = LONG_COMMANDS.includes(this.command) ? URGENT_COMMANDS : [];
    await this.locks.acquire(this.command, names, { wait, signal, givesWayTo, onWait });
    this.locking.resolve();
    if (this.command === "resume") return;
    await resumeContainers(this.reporter);
    const { failures } = await resumeChanges(this.reporter, this.signal, askOthers);
    for (const { message, hint } of failures) this.reporter.warning(`After an earlier run: ${message}`, hint);
  }

  /** Lets backups and restores run beside the rest of this run, which must touch no container and no journal. */
  async unlockHost(): Promise<void> {
    await asyncHooksFinished();
    this.locks.release("host");
  }

  async context(): Promise<Context> {
    this.loaded ??= loadConfig(this.configOption, this.reporter).then(async (config) => {
      this.frontEnd.onConfig?.(config);
      await setThisEngine(engineSocket(config.docker.socket));
      setMountPatience(Math.min(config.kopia.stall_timeout, config.backup.task_timeout || Infinity));
      return config;
    });
    return { config: await this.loaded, reporter: this.reporter, signal: this.signal };
  }

  async withEngine(): Promise<EngineContext> {
    const context = await this.context();
    const docker = await Docker.connect(engineSocket(context.config.docker.socket), this.signal);
    return { ...context, docker: this.resources.use(docker) };
  }

  async withRepository(replica?: string, pointInTime?: Date): Promise<RepositoryContext> {
    this.requireRoot();
    const context = await this.context();
    if (replica !== undefined && URGENT_COMMANDS.includes(this.command)) {
      this.resources.use(await lockReplicas("restore", this.signal));
    }
    return { ...context, repository: await openRepository(context, { replica, pointInTime }) };
  }

  async withEngineAndRepository(replica?: string): Promise<FullContext> {
    this.requireRoot();
    return { ...await this.withEngine(), ...await this.withRepository(replica) };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await asyncHooksFinished();
    await logFileWritten();
    await this.resources.disposeAsync();
  }
}
