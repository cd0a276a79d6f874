import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { assertNothingLeft, containerStates, processesOf, watcherDone } from "./aftermath.ts";
import { Checkpoints } from "./checkpoints.ts";
import { Host, STATE_DIRECTORY } from "./host.ts";
import { atStep, everyStepOf, type Step, type StepKind } from "./kill-step.ts";
import { needTools } from "./tools.ts";
import { describeTree } from "./tree.ts";
import { waitFor } from "./wait.ts";

export type Moment = Step | { milliseconds: number };

/** Each start notes the generation of every piece of data that the container sees. /var/log is never backed up. */
const STACK = `
x-service: &service
  image: busybox
  network_mode: none
  command: [sh, -c, "echo $$(cat /a/generation /a/sub/generation /b/generation /generation) >>/log/starts; exec idle"]
  volumes: [./a:/a, data:/b, ./generation:/generation, /var/log/app:/log]
services:
  db: { <<: *service, restart: always }
  web: { <<: *service, restart: "on-failure:3", depends_on: [db] }
volumes: { data: {} }
`;

export interface Setting {
  capture: string;
  /** Of the sources, in place of the host's own. */
  filesystem?: "btrfs" | "xfs";
  /** With over 2,000, a source gets a warm pass, and is restored by its difference. */
  files?: number;
}

/** A stack on a host of its own, whose backups and restores are killed, with the checks that must hold each time. */
export class CrashSweep implements AsyncDisposable {
  kills = 0;
  private generation = 0;
  private states = {};
  /** The last steps that changed something, to explain a failure. */
  private trail: string[] = [];
  private readonly trees = new Map<string, unknown>();

  private constructor(readonly host: Host, readonly checkpoints: Checkpoints) {}

  static async start({ capture, filesystem, files = 0 }: Setting): Promise<CrashSweep> {
    await needTools("strace");
    const prepare = async (host: Host) => {
      if (filesystem) {
        for (const path of ["/srv", "/var/lib/docker/volumes"]) await host.mountNew(filesystem, path, 1000);
      }
    };
    const host = await Host.start({ prepare });
    const sweep = new CrashSweep(host, await Checkpoints.start(host));
    await host.init({ backup: { capture, images: "none" }, retention: { latest: 1000 } });
    await host.composeUp("app", STACK, { generation: "0\n", "a/sub/generation": "0\n" });
    // In a directory of their own, because each entry at the top is two renames of a swap, and so two kills.
    await host.sh(`cd /srv/app/a; (cd sub; seq ${files} | xargs -r touch); ln sub/generation twin
      : >/var/log/app/starts`);
    const { units: [plan] } = await host.json(["dry-run"]);
    const directories = plan.sources.filter(({ name }) => !name.endsWith("/generation"));
    assert.deepEqual(directories.map((source) => source.capture), [capture, capture]);
    await sweep.nextGeneration();
    sweep.states = await containerStates(host);
    return sweep;
  }

  /** Changes every source, keeping sizes, and remembers the trees. */
  async nextGeneration(): Promise<void> {
    const generation = String(++this.generation).padStart(5, "0");
    await this.host.sh(`cd /srv/app; rm -f a/only-*; touch a/only-${generation}
      echo ${generation} | tee generation a/generation a/sub/generation ${this.volume}/generation`);
    this.trees.set(generation, await this.describe());
  }

  /** Kills a backup of new data. False if it ended before that moment, and then it has to succeed. */
  async killBackup(moment: Moment): Promise<boolean> {
    await this.nextGeneration();
    return await this.kill(["backup"], moment);
  }

  /** Kills a rollback from new data to the newest point, in which `web` has to be made again. */
  async killRestore(moment: Moment): Promise<boolean> {
    await this.host.docker("update", "--cpu-shares=512", "app-web-1");
    await this.nextGeneration();
    return await this.kill(["restore", "--unit", "app", "--yes"], moment);
  }

  /** Kills the undo of a rollback, after the data has changed again. */
  async killUndo(moment: Moment): Promise<boolean> {
    await this.nextGeneration();
    await this.host.ok(["restore", "--unit", "app", "--yes"], { env: this.checkpoints.env });
    await this.nextGeneration();
    return await this.kill(["restore", "--undo", "--unit", "app", "--yes"], moment);
  }

  /** Whether a rollback would now leave some files of a source in place. */
  async restoresByDifference(): Promise<boolean> {
    const { units: [{ sources }] } = await this.host.json(["restore", "--unit", "app", "--dry-run"]);
    return sources.some(({ difference_bytes }) => difference_bytes !== null);
  }

  /** Kills at the first step of a kind, then at the second, until a run gets through. */
  everyStep(
    kill: (moment: Moment) => Promise<boolean>,
    kinds: StepKind[] = ["engine", "kopia", "rename"],
  ): Promise<void> {
    return everyStepOf(kinds, kill);
  }

  /** The next backup succeeds and leaves only snapshots of points, and every listed point restores exactly. */
  async checkPoints(): Promise<void> {
    const { host } = this;
    await host.ok(["backup"]);
    const { restore_points: points } = await host.json(["list", "--snapshots"]);
    const snapshots = JSON.parse(await host.kopia("snapshot", "list", "--all", "--json"));
    assert.equal(snapshots.length, points.length * 4, "three sources and a recipe for each point");
    for (const { backup_id } of points) {
      await host.ok(["restore", "--unit", "app", "--at", backup_id, "--yes"]);
      await this.checkHost(`the restore of ${backup_id}`);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.checkpoints[Symbol.asyncDispose]();
    await this.host[Symbol.asyncDispose]();
  }

  private get volume(): string {
    return this.host.volumePath("app_data");
  }

  /** The file's directory is the stack's, so a swap moves that one's time. */
  private async describe(): Promise<unknown> {
    const trees = await Promise.all(["/srv/app", this.volume].map((path) => describeTree(this.host, path)));
    return trees.map((tree, index) =>
      Object.entries(tree).filter(([path]) => !path.includes(".kopi-docka-") && (index > 0 || path !== "."))
    );
  }

  private async kill(args: string[], moment: Moment): Promise<boolean> {
    const run = this.host.spawn(args, { env: this.checkpoints.envWithKopia });
    const step = "kind" in moment ? moment : undefined;
    const traced = atStep(this.checkpoints, step, () => run.pid(), () => run.kill(), (line) => this.note(line));
    if ("milliseconds" in moment) {
      assert.ok(moment.milliseconds > 0);
      const ended = new AbortController();
      await Promise.race([sleep(moment.milliseconds, 0, ended).catch(() => {}), run.result]);
      ended.abort();
      await run.kill();
    }
    const { code, stderr } = await run.result;
    this.note(`${args[0]} ended with ${code}`);
    this.checkpoints.handler = ({ when, text }) => void (/^(GET|HEAD) /.test(text) || this.note(`${when} ${text}`));
    await traced();
    const what = `${args[0]} killed at ${Deno.inspect(moment)}`;
    assert.ok([0, 137].includes(code) && !stderr.includes("Error:"), `${what} exited with ${code}:\n${stderr}`);
    await watcherDone(this.host);
    this.note("the watcher is done");
    assert.deepEqual(await containerStates(this.host), this.states, `${what}\n${this.trail.join("\n")}`);
    // The history is written before the watcher begins and after it ends, so there it is the next run that cleans up.
    if (await this.host.sh(`find ${STATE_DIRECTORY} -path '*/history/*.tmp'`)) await this.host.ok(["resume"]);
    await this.checkHost(`${what}:\n${stderr}`);
    if (code !== 0) this.kills++;
    return code !== 0;
  }

  private note(step: string): void {
    this.trail = [...this.trail.slice(-59), `${Math.round(performance.now())} ms: ${step}`];
  }

  private async checkHost(after: string): Promise<void> {
    try {
      assert.deepEqual(await containerStates(this.host), this.states);
      const idle = () => processesOf(this.host).filter(({ command }) => command.startsWith("sleep 2147"));
      await waitFor(() => idle().length === 2, "both containers to note their start");
      const generation = (await this.host.readFile("/srv/app/generation")).trim();
      assert.deepEqual(await this.describe(), this.trees.get(generation));
      const starts = (await this.host.readFile("/var/log/app/starts")).split("\n").filter(Boolean);
      assert.deepEqual(starts.filter((line) => !/^(\d+) \1 \1 \1$/.test(line)), [], "started on a mix");
      await assertNothingLeft(this.host);
    } catch (cause) {
      throw new Error(`After ${after}\n${this.trail.join("\n")}`, { cause });
    }
  }
}
