import type { Reporter } from "../events.ts";
import { randomId } from "../host/state.ts";
import { setIgnoreRules } from "../kopia/policy.ts";
import type { Repository } from "../kopia/repository.ts";
import {
  type CreatedSnapshot,
  createSnapshot,
  isWhole,
  type Snapshot,
  type SnapshotRequest,
  sourceOf,
} from "../kopia/snapshots.ts";

export interface Part extends CreatedSnapshot {
  /** The value of its `part` tag. */
  id: string;
}

/** Writes the snapshots of one point or library, and remembers them, so that those not committed can be deleted. */
export class PartStore {
  private readonly written: Part[] = [];
  private committed: string[] = [];
  private readonly failedSources = new Set<string>();

  constructor(
    readonly repository: Repository,
    private readonly reporter: Reporter,
    private readonly pointTags: ({ unit: string } | { library: string }) & { backup_id: string },
    /** This identity's snapshots from before the run, by source. */
    private readonly earlier: Map<string, Snapshot[]>,
    /** The ignore rules that each source is known to have, as JSON. */
    private readonly rules: Map<string, string>,
  ) {}

  get uploadedBytes(): number {
    return this.written.reduce((total, part) => total + part.uploadedBytes, 0);
  }

  get hashedFiles(): number {
    return this.written.reduce((total, part) => total + part.hashedFiles, 0);
  }

  get snapshots(): Snapshot[] {
    return this.written.map(({ snapshot }) => snapshot);
  }

  /** The snapshots that no recipe names: warm passes, and the parts of failed attempts. */
  get uncommitted(): Snapshot[] {
    return this.written.filter(({ id }) => !this.committed.includes(id)).map(({ snapshot }) => snapshot);
  }

  /** A Kopia that failed may have saved a snapshot or a checkpoint without telling us its id. */
  get mayHaveStrays(): boolean {
    return this.failedSources.size > 0;
  }

  commit(parts: string[]): void {
    this.committed = parts;
  }

  /** The snapshots of the same source that backups before this one have made since. */
  savedAfter(part: Snapshot): Snapshot[] {
    const others = this.earlier.get(sourceOf(part)) ?? [];
    return others.filter(({ startTime }) => Date.parse(startTime) > Date.parse(part.startTime));
  }

  /** That part, if it is whole and is the snapshot that Kopia's cache will trust for this source. */
  newestIfPart(source: string, id: string): Part | undefined {
    if (this.failedSources.has(source)) return undefined;
    const snapshot = [...this.earlier.get(source) ?? [], ...this.snapshots]
      .filter((each) => sourceOf(each) === source)
      .sort((a, b) => Date.parse(a.startTime) - Date.parse(b.startTime)).at(-1);
    if (snapshot?.tags.part !== id || !snapshot.rootEntry || !isWhole(snapshot)) return undefined;
    return { id, snapshot, root: snapshot.rootEntry, uploadedBytes: 0, hashedFiles: 0 };
  }

  /** From now on, nothing is taken from this source's earlier snapshots. */
  distrust(source: string): void {
    this.failedSources.add(source);
  }

  async save(
    label: string,
    expectedBytes: number,
    request: Omit<SnapshotRequest, "onProgress"> & { ignore?: string[]; id?: string },
  ): Promise<Part> {
    const { source, ignore = [], signal, id = randomId() } = request;
    if (this.rules.get(source) !== JSON.stringify(ignore)) {
      this.rules.delete(source);
      await setIgnoreRules(this.repository, source, ignore, signal);
      this.rules.set(source, JSON.stringify(ignore));
    }
    const tags = { ...this.pointTags, timestamp: new Date().toISOString(), part: id, ...request.tags };
    using progress = this.reporter.progress(label, expectedBytes);
    const created = await createSnapshot(this.repository.kopia, { ...request, tags, onProgress: progress.update })
      .catch((error: unknown) => {
        this.failedSources.add(source);
        throw error;
      });
    const part = { id, ...created };
    this.written.push(part);
    return part;
  }
}
