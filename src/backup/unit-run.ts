import type { FullContext } from "../context.ts";
import type { Journal } from "../journal/journal.ts";
import type { WindowGate } from "../journal/window/gate.ts";
import type { SavedPart } from "../points/last-copies.ts";
import type { RestorePoint } from "../points/restore-point.ts";
import type { LibraryUse } from "../units/libraries.ts";
import type { UnitOutcome } from "../units/outcome.ts";
import type { Surveyor } from "../units/survey.ts";
import type { ImageStore } from "./images.ts";
import type { PartStore } from "./part-store.ts";

/** Containers that a window stops and does not start again. Whoever asks for that has them in a journal of its own. */
export interface KeptDown {
  ids: Set<string>;
  /** Set by the window: its first stop, on the clock of `performance.now`. */
  since?: number;
  bringBack(): Promise<void>;
}

/** How a backup within an update or a move differs from a night's. */
export interface Occasion {
  /** It is a round of a move, and makes no restore point. */
  isRound?: boolean;
  keptDown?: KeptDown;
  /** How many files Kopia has read in each round of the move, by its backup id. A round adds itself. */
  rounds?: Map<string, number>;
}

/** What the steps of one unit's backup share. */
export interface UnitRun extends Occasion {
  context: FullContext;
  backupId: string;
  journal: Journal;
  gate: WindowGate;
  store: PartStore;
  images: ImageStore;
  /** The unit's points on this server, in the order made. A twin's are not among them. */
  earlier: RestorePoint[];
  /** The order of a point with that time. */
  orderAt(time: Date): number;
  outcome: UnitOutcome;
  /** Those that its committed point needs. They are saved after all units. */
  libraries: LibraryUse[];
  /** The earlier parts of those libraries. One becomes a last copy if its library turns out to have lost its data. */
  undecided: SavedPart[];
  surveyor: Surveyor;
  /** After an upload of this run has failed, throws unless the storage takes writes again. */
  requireStorage(): Promise<void>;
}
