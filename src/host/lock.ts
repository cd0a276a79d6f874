// The locks that keep runs apart, across configs. The kernel drops them with their process, so no file is ever removed.
import { ExitCode, Failure } from "../errors.ts";
import { sleep } from "./concurrency.ts";
import { requireFitContainer, RUN_DIRECTORY } from "./image.ts";

/** `host` is for containers, their data and the journal. `upkeep` is for a repository as a whole. */
export type LockName = "host" | "upkeep";

export const HOST_LOCK_FILE = `${RUN_DIRECTORY}/host.lock`;

const FILES = {
  /** An earlier release knows only this one, and takes it whole. Our runs share it, so the two kinds never overlap. */
  common: `${RUN_DIRECTORY}/kopi-docka.lock`,
  host: HOST_LOCK_FILE,
  upkeep: `${RUN_DIRECTORY}/upkeep.lock`,
  /** Held by a run that asks the holder of `host` to give way. No other run gets `host` before it. */
  next: `${RUN_DIRECTORY}/next.lock`,
  replicas: `${RUN_DIRECTORY}/replicas.lock`,
};

type FileName = keyof typeof FILES;

const LOOK_MS = 100;
/** A holder may not have written its name yet, or be only another run's try. */
const REFUSALS = 3;
/** For a holder that is about to let go. */
const PATIENT_LOOKS = 1800;

export interface LockOptions {
  wait?: boolean;
  signal?: AbortSignal;
  /** As for `giveWayTo`. */
  givesWayTo?: readonly string[];
  onWait?: (holder: string) => void;
}

/** The locks of one run. A lock's file names its holder, and in a second line the commands to which that gives way. */
export class Locks implements Disposable {
  private readonly held = new Map<FileName, Deno.FsFile>();
  private holder = "";

  /**
   * Takes all of those that it lacks, or none, so a run that waits is in nobody's way. Without `wait`, a held lock is
   * exit 75. Whoever holds `host` must not wait for `upkeep`: its holder may be waiting for `host`.
   */
  async acquire(command: string, names: LockName[], options: LockOptions = {}): Promise<void> {
    await requireFitContainer();
    await Deno.mkdir(RUN_DIRECTORY, { recursive: true, mode: 0o755 });
    this.holder ||= `${command}, pid ${Deno.pid}, since ${new Date().toISOString()}`;
    using _asking = { [Symbol.dispose]: () => this.drop("next") };
    for (let looks = 0, refusals = 0;; looks++) {
      const obstacle = this.tryAll(names, options.givesWayTo);
      if (!obstacle) return;
      const { holder, givesWayTo } = await readHolder(obstacle);
      const mayAsk = givesWayTo.includes(command);
      if (mayAsk) this.take("next");
      else this.drop("next");
      // A run that is only cleaning up after a crash is worth waiting for.
      const isBrief = (mayAsk || holder.startsWith("resume,")) && looks < PATIENT_LOOKS;
      refusals = isBrief ? 0 : refusals + 1;
      if (!options.wait && refusals > REFUSALS) {
        throw new Failure(`Another run holds the lock: ${holder}`, `Wait for it to end; "backup --wait" does that.`, {
          exitCode: ExitCode.locked,
        });
      }
      if (looks === REFUSALS) options.onWait?.(holder);
      await sleep(LOOK_MS, options.signal);
    }
  }

  /** For a run that has a lock already. Returns the holder, if that is another run. */
  async tryAcquire(name: LockName): Promise<string | undefined> {
    const obstacle = this.tryAll([name]);
    return obstacle && (await readHolder(obstacle)).holder;
  }

  holds(name: LockName): boolean {
    return this.held.has(name);
  }

  release(...names: LockName[]): void {
    for (const name of names) this.drop(name);
    if (!this.holds("host") && !this.holds("upkeep")) this.drop("common");
  }

  /** Runs of these commands then ask for `host`, and wait for it even without --wait. */
  giveWayTo(commands: readonly string[]): void {
    this.sign("host", commands.join(" "));
  }

  /** Calls `onAsked` again and again while another run asks for `host`. */
  listen(onAsked: (asker: string) => void): Disposable {
    const file = open("next");
    const timer = setInterval(() => {
      if (file.tryLockSync(false)) file.unlockSync();
      else onAsked(Deno.readTextFileSync(FILES.next).trim() || "another run");
    }, LOOK_MS);
    return {
      [Symbol.dispose](): void {
        clearInterval(timer);
        file.close();
      },
    };
  }

  [Symbol.dispose](): void {
    this.release("host", "upkeep");
  }

  /** Returns the file whose holder is in the way. `host` comes first, so that a backup's try of `upkeep` meets no try. */
  private tryAll(names: LockName[], givesWayTo: readonly string[] = []): FileName | undefined {
    const lacking = (["common", "host", "upkeep"] as const)
      .filter((name) => !this.held.has(name) && (name === "common" || names.includes(name)));
    if (lacking.includes("host") && !this.held.has("next") && isAsked()) return "host";
    const obstacle = lacking.find((name) => !this.take(name));
    if (obstacle) {
      for (const name of lacking.toReversed()) this.drop(name);
      return obstacle;
    }
    for (const name of lacking) this.sign(name, name === "host" ? givesWayTo.join(" ") : "");
  }

  private take(name: FileName): boolean {
    if (this.held.has(name)) return true;
    const file = open(name);
    if (file.tryLockSync(name !== "common")) this.held.set(name, file);
    else file.close();
    if (name === "next") this.sign(name);
    return this.held.has(name);
  }

  /** A child that has not yet started its program shares our files, so closing is not enough. */
  private drop(name: FileName): void {
    using file = this.held.get(name);
    this.held.delete(name);
    file?.unlockSync();
  }

  private sign(name: FileName, secondLine = ""): void {
    if (this.held.has(name)) Deno.writeTextFileSync(FILES[name], `${this.holder}\n${secondLine}`);
  }
}

/**
 * Restores from a replica share this, and a replication takes it whole for the moments in which it pins or deletes
 * points there. Otherwise a restore in place could lose its point after it has deleted the old data.
 */
export async function lockReplicas(purpose: "restore" | "change", signal: AbortSignal): Promise<Disposable> {
  await Deno.mkdir(RUN_DIRECTORY, { recursive: true, mode: 0o755 });
  using resources = new DisposableStack();
  const file = resources.use(open("replicas"));
  while (!await file.tryLock(purpose === "change")) await sleep(LOOK_MS, signal);
  return resources.move();
}

function open(name: FileName): Deno.FsFile {
  return Deno.openSync(FILES[name], { read: true, write: true, create: true, mode: 0o600 });
}

function isAsked(): boolean {
  using file = open("next");
  return !file.tryLockSync(false);
}

async function readHolder(name: FileName): Promise<{ holder: string; givesWayTo: string[] }> {
  const [holder, commands = ""] = (await Deno.readTextFile(FILES[name])).split("\n");
  return { holder: holder || "just starting", givesWayTo: commands.split(" ") };
}
