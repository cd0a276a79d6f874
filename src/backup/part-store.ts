import type { Reporter } from "../events.ts";
import { randomId } from "../host/state.ts";
import { setIgnoreRules } from "../kopia/policy.ts";
import type { Repository } from "../kopia/repository.ts";
import {
  type CreatedSnapshot,
  createSnapshot,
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

  /** Whether a backup before this one has left a newer snapshot of the same source. */
  wasSavedAfter(part: Snapshot): boolean {
    const others = this.earlier.get(sourceOf(part)) ?? [];
    return others.some(({ startTime }) => Date.parse(startTime) > Date.parse(part.startTime));
  }

  /** The snapshot that Kopia's cache will trust for this source, if that is known. */
  newest(source: string): Snapshot | undefined {
    if (this.failedSources.has(source)) return undefined;
    const all = [...this.earlier.get(source) ?? [], ...this.snapshots];
    return all.filter((snapshot) => sourceOf(snapshot) === source)
      .sort((a, b) => Date.parse(a.startTime) - Date.parse(b.startTime)).at(-1);
  }

  async save(
    label: string,
    expectedBytes: number,
    request: Omit<SnapshotRequest, "onProgress"> & { ignore?: string[] },
  ): Promise<Part> {
    const { source, ignore = [], signal } = request;
    if (this.rules.get(source) !== JSON.stringify(ignore)) {
      this.rules.delete(source);
      await setIgnoreRules(this.repository, source, ignore, signal);
      this.rules.set(source, JSON.stringify(ignore));
    }
    const id = randomId();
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
