import { Failure } from "../errors.ts";
import { hookScope, runHooks } from "../hooks/run.ts";
import { deadline } from "../host/concurrency.ts";
import { probeMount } from "../host/guard/probe.ts";
import { holdVolume } from "../journal/volume-holder.ts";
import { kopiaSource } from "../points/layout.ts";
import { subvolumeOf } from "../tree/btrfs.ts";
import { scoped } from "../tree/exclusion.ts";
import { reliableFilesystem } from "../tree/filesystem.ts";
import { listTree } from "../tree/listing.ts";
import { isOnMergerfs } from "../tree/mergerfs.ts";
import { examinePool } from "../tree/pool-trust.ts";
import { SQUASH_HINT } from "../tree/squash.ts";
import { datasetOf } from "../tree/zfs.ts";
import type { Capture, Captured, CaptureTask, Step } from "./capture/capture.ts";
import { directCapture } from "./capture/direct.ts";
import { type LiveTree, localTree } from "./capture/live-tree.ts";
import { PoolTree } from "./capture/pool-tree.ts";
import { btrfsCapture, suppliedCapture } from "./capture/snapshot.ts";
import { squashWarning } from "./capture/squash-warning.ts";
import { stagedCapture } from "./capture/staged.ts";
import { streamCapture } from "./capture/stream.ts";
import { zfsCapture } from "./capture/zfs-snapshot.ts";
import { CAPTURE_ORDER, type CaptureKind, type PlannedSource } from "./plan/capture-choice.ts";
import type { UnitPlan } from "./plan/unit-plan.ts";
import type { UnitRun } from "./unit-run.ts";

/** Takes one source through its capture, with its hooks and `task_timeout` around each step. */
export class SourceBackup implements AsyncDisposable {
  private readonly resources = new AsyncDisposableStack();
  private task?: CaptureTask;
  private capture?: Capture;
  private frozenPath?: string;
  private finished = false;
  private isFirstTry = true;

  constructor(private readonly run: UnitRun, private readonly plan: UnitPlan, readonly source: PlannedSource) {}

  /** Of the planned capture and the `fallbacks`, the one that needs least is used. */
  prepare(recipeDirectory: string, fallbacks: CaptureKind[]): Promise<void> {
    return this.step(false, async (step) => {
      const { context: { docker, reporter, repository }, journal, store } = this.run;
      const { source, plan } = this;
      const held = source.access === "holder"
        ? this.resources.use(await holdVolume(docker, journal, source.name))
        : undefined;
      const task = this.task = {
        source,
        recipeDirectory,
        store,
        journal,
        docker,
        reporter,
        ...scoped(held?.path ?? source.path ?? source.name, source.shape, {
          ...plan.settings,
          without: source.without,
        }),
        kopiaSource: kopiaSource(repository, plan.unit.name, source.kind, source.name),
        still: plan.window.consistency !== "live",
        staysDown: this.run.keptDown !== undefined,
      };
      this.isFirstTry = fallbacks.length === 0;
      const kind = CAPTURE_ORDER.findLast((each) => each === source.capture || fallbacks.includes(each));
      this.capture = this.resources.use(await this.startCapture(task, kind, step));
    });
  }

  catchUp(): Promise<void> {
    return this.step(false, async (step) => await this.capture?.catchUp?.(step));
  }

  async freeze(): Promise<void> {
    const { context } = this.run;
    const { hooks } = this.plan.settings;
    const { task } = this;
    if (!task) throw new Error("The source was not prepared");
    const scope = {
      ...hookScope(this.plan.unit, this.run.backupId),
      sourcePath: this.source.access === "holder" ? task.root : this.source.path,
    };
    this.resources.defer(async () => {
      const result = this.finished ? "success" : "failure";
      await runHooks(context, "after_source", hooks.after_source, { ...scope, frozenPath: this.frozenPath, result })
        .catch((error: unknown) => this.run.outcome.fail(error));
    });
    // In-container hooks cannot run while their container is stopped.
    const stopped = new Set(this.plan.window.members.map(({ id }) => id));
    const containers = scope.containers.map((each) => ({ ...each, running: each.running && !stopped.has(each.id) }));
    const { frozenPath } = await runHooks(context, "before_source", hooks.before_source, { ...scope, containers });
    this.frozenPath = frozenPath;
    if (frozenPath) this.capture = this.resources.use(suppliedCapture(task, frozenPath));
    await this.step(true, async (step) => await this.capture?.freeze?.(step));
  }

  finish(): Promise<Captured> {
    return this.step(false, async (step) => {
      if (!this.capture) throw new Error("The source was not prepared");
      const captured = await this.capture.finish(step);
      this.finished = true;
      return captured;
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.resources.disposeAsync();
  }

  private async startCapture(task: CaptureTask, kind: CaptureKind | undefined, step: Step): Promise<Capture> {
    const live = kind === "staged" ? await this.liveTree(task) : undefined;
    if (live) return await stagedCapture(task, live, step);
    // A snapshot that a hook was to supply, and does not, is read in the window.
    if (kind === "snapshot" && task.source.shape === "directory") {
      const subvolume = subvolumeOf(task.root);
      if (subvolume) return await btrfsCapture(task, subvolume, step);
      const dataset = this.plan.settings.hooks.before_source.length === 0 && await datasetOf(task.root);
      if (dataset) return await zfsCapture(task, dataset);
    }
    if (task.source.access !== "archive" && kind !== "snapshot") await this.tryOut(task, step);
    return kind === "stream" ? streamCapture(task) : directCapture(task);
  }

  /** Undefined where change times cannot be trusted. */
  private async liveTree(task: CaptureTask): Promise<LiveTree | undefined> {
    const { consistency, members } = this.plan.window;
    const restartsWriters = consistency === "cold" && members.length > 0 && !this.run.keptDown;
    if (reliableFilesystem(task.root)) return localTree(task, restartsWriters && this.isFirstTry);
    if (task.source.shape !== "directory" || !isOnMergerfs(task.root)) return undefined;
    // What a paused container has written through mmap may still be in the kernel, and on no branch.
    if (consistency === "crash-consistent") {
      task.reporter.info(`${task.source.name} is read in the window: it is on mergerfs, and a writer is only paused`);
      return undefined;
    }
    const pool = await examinePool(task.root);
    return "doubt" in pool ? undefined : new PoolTree(task, pool);
  }

  /** These captures first read in the window. A source that cannot even be listed is not worth a stop. */
  private async tryOut(task: CaptureTask, step: Step): Promise<void> {
    await probeMount(task.root);
    const warning = await squashWarning(task, task.still ? await listTree(task.root, task.scope, step) : undefined);
    if (warning) this.run.outcome.warn(warning, SQUASH_HINT);
  }

  private async step<T>(inWindow: boolean, work: (step: Step) => Promise<T>): Promise<T> {
    const { context, gate } = this.run;
    const seconds = context.config.backup.task_timeout;
    const late = (): Failure =>
      new Failure(
        `Saving ${this.source.name} took longer than ${seconds} s`,
        "Raise backup.task_timeout, or set it to 0.",
      );
    using limit = deadline(seconds, late, context.signal);
    limit.signal.throwIfAborted();
    return await work({ signal: limit.signal, pace: gate.pace(limit.signal, inWindow) });
  }
}
