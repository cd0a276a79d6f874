import {
  exists,
  makePrivateDirectory,
  namesIn,
  readJson,
  removeTree,
  syncDirectory,
  unlessMissing,
  writeJson,
} from "../host/files.ts";
import { shortHash, statePath } from "../host/state.ts";
import { makeWorkDirectory, moveWorkDirectory, removeWorkDirectory } from "../tree/work-directory.ts";
import { destroySnapshot } from "../tree/zfs.ts";
import { requireShown } from "../units/host-view.ts";
import type { TemporaryDirectory } from "./scratch.ts";
import { CONTROLLERS_FORMAT, JOURNAL_FORMAT, journalSchema, type JournalState, type ServiceRecord } from "./state.ts";

/**
 * What must be put right if this process dies, on disk before each change is made. There is one for each engine, and
 * only the holder of the lock uses it.
 */
export class Journal {
  private writing: Promise<void> = Promise.resolve();

  private constructor(private readonly path: string, readonly state: JournalState) {}

  static async open(socket: string): Promise<Journal> {
    const path = statePath("journal", `${shortHash(socket)}.json`);
    const empty: JournalState = {
      format: JOURNAL_FORMAT,
      socket,
      workDirectories: [],
      holders: [],
      zfsSnapshots: [],
      sandboxes: [],
      services: [],
      stranded: [],
      wiped: [],
      emptied: [],
      suspended: [],
    };
    return new Journal(path, await readJson(path, journalSchema) ?? empty);
  }

  /** The journals that earlier runs left behind. */
  static async leftBehind(): Promise<Journal[]> {
    const journals: Journal[] = [];
    for (const name of (await namesIn(statePath("journal"))).filter((name) => name.endsWith(".json"))) {
      const state = await readJson(statePath("journal", name), journalSchema);
      if (state) journals.push(new Journal(statePath("journal", name), state));
    }
    return journals;
  }

  /** Whether a run that ended now would leave something for `resume` to do at once. */
  get unfinished(): boolean {
    const { window, restore, workDirectories, holders, sandboxes, zfsSnapshots } = this.state;
    return Boolean(window || restore) ||
      workDirectories.length + holders.length + sandboxes.length + zfsSnapshots.length + this.dueServices.length > 0;
  }

  /** The stopped services that may start: all but those that wait for the data of a wiped unit. */
  get dueServices(): ServiceRecord[] {
    const { services, wiped, restore } = this.state;
    return services.filter(({ unit }) => !wiped.includes(unit) || restore?.commit && restore.unit === unit);
  }

  /** Whether the container refused to start after its window. */
  isStranded(id: string): boolean {
    return this.state.stranded.some(({ member }) => member.id === id);
  }

  /** Resolves once the change would survive a power cut. */
  update(change: (state: JournalState) => void): Promise<void> {
    change(this.state);
    const write = async (): Promise<void> => {
      if (this.unfinished || this.state.stranded.length + this.state.wiped.length > 0) {
        const { window, restore, stranded } = this.state;
        const members = [window?.members, restore?.commit?.start, stranded.map(({ member }) => member)].flat();
        const format = members.some((member) => member?.controller) ? CONTROLLERS_FORMAT : JOURNAL_FORMAT;
        return await writeJson(this.path, { ...this.state, format });
      }
      await removeTree(this.path);
      await syncDirectory(await makePrivateDirectory(statePath("journal")));
    };
    return this.writing = this.writing.then(write, write);
  }

  /** Lets whoever resumes wait for a stop that is under way. It needs no sync: a power cut also ends the stop. */
  noteStop(id: string, step: "sent" | "landed"): void {
    Deno.writeTextFileSync(`${this.path}.stops`, `${step} ${id}\n`, { append: true, mode: 0o600 });
  }

  anyStopSent(): Promise<boolean> {
    return exists(`${this.path}.stops`);
  }

  async stopsUnderWay(): Promise<string[]> {
    const lines = (await unlessMissing(Deno.readTextFile(`${this.path}.stops`)))?.split("\n") ?? [];
    const sent = lines.filter((line) => line.startsWith("sent ")).map((line) => line.slice("sent ".length));
    return sent.filter((id) => lines.lastIndexOf(`landed ${id}`) < lines.lastIndexOf(`sent ${id}`));
  }

  async forgetStops(): Promise<void> {
    await removeTree(`${this.path}.stops`);
  }

  /**
   * Makes a work directory near a source, and moves it to `better` if that can be done. It is removed on disposal or by
   * `resume`, unless a restore has kept it.
   */
  async workDirectory(near: string, better?: string): Promise<TemporaryDirectory> {
    const both = better ? [near, better] : [near];
    await this.update((state) => state.workDirectories.push(...both));
    let path = near;
    try {
      await makeWorkDirectory(near);
      if (better && await moveWorkDirectory(near, better)) path = better;
    } catch (error) {
      for (const each of both) await this.dropWorkDirectory(each);
      throw error;
    }
    for (const unused of both.filter((each) => each !== path)) await this.dropWorkDirectory(unused);
    return { path, [Symbol.asyncDispose]: () => this.dropWorkDirectory(path) };
  }

  async dropZfsSnapshot(snapshot: string): Promise<void> {
    await destroySnapshot(snapshot);
    await this.update((state) => state.zfsSnapshots = state.zfsSnapshots.filter((other) => other !== snapshot));
  }

  async dropWorkDirectory(path: string): Promise<void> {
    const needed = this.state.restore?.commit?.swaps.some(({ work }) => work === path);
    if (needed || !this.state.workDirectories.includes(path)) return;
    requireShown(path);
    await removeWorkDirectory(path);
    await this.update((state) => state.workDirectories = state.workDirectories.filter((other) => other !== path));
  }
}
