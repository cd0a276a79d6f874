// What every capture is given, does and returns.
import type { Docker } from "../../docker/client.ts";
import { Failure } from "../../errors.ts";
import type { Reporter } from "../../events.ts";
import type { Journal } from "../../journal/journal.ts";
import type { SourceRecord } from "../../points/manifest.ts";
import type { Scope } from "../../tree/exclusion.ts";
import type { Pace, Totals } from "../../tree/listing.ts";
import type { Source } from "../../units/unit.ts";
import type { Part, PartStore } from "../part-store.ts";
import type { CaptureKind, PlannedSource } from "../plan/capture-choice.ts";

/** One way to freeze a source, with its long work already done. The steps run in this order, `freeze` in the window. */
export interface Capture extends AsyncDisposable {
  /** Just before the stop. */
  catchUp?(step: Step): Promise<void>;
  freeze?(step: Step): Promise<void>;
  /** After the start. */
  finish(step: Step): Promise<Captured>;
}

export interface Step {
  signal: AbortSignal;
  pace: Pace;
}

export interface CaptureTask {
  source: PlannedSource;
  /** The directory to read, and which part of it. */
  root: string;
  scope: Scope;
  kopiaSource: string;
  /** False in a live unit, where files may change while they are read. */
  still: boolean;
  /** The unit is not started after the window, but waits for its point. */
  staysDown?: boolean;
  /** Where the recipe is being put together. */
  recipeDirectory: string;
  store: PartStore;
  journal: Journal;
  docker: Docker;
  reporter: Reporter;
}

export interface Captured {
  part: Part;
  capture: CaptureKind;
  format: SourceRecord["backup_format"];
  sizeBytes: number;
  totals?: Totals;
  allocatedBytes?: number;
  /** Where only the engine could tell. */
  shape?: Source["shape"];
  /** Relative paths of the sockets that were passed over. */
  sockets: string[];
  /** To call once the point is committed. */
  onCommitted?(): Promise<void>;
}

/** This capture cannot save the source safely; the whole unit is done again with `next` or a later one of `CAPTURE_ORDER`. */
export class CaptureUnsuitable extends Failure {
  constructor(message: string, readonly next: CaptureKind, hint = "Run the backup again.") {
    super(message, hint);
  }
}

export function sourceTags(
  { source }: CaptureTask,
  sizeBytes: number,
  format: Captured["format"],
): Record<string, string> {
  return {
    type: source.kind,
    [source.kind === "volume" ? "volume" : "bind_source"]: source.name,
    size_bytes: String(sizeBytes),
    backup_format: format === "direct" ? "direct" : "tar",
  };
}
