// What a listing shares with the threads of `parallel-comparison.ts`.
import type { Raw } from "../host/raw-path.ts";

export const DirectoryVerdict = { open: 0, taken: 1, unchanged: 2 } as const;

/** What a comparing thread gets: the directories of an earlier listing, large ones in slices, and a verdict for each. */
export interface Assignment {
  root: string;
  paths: Raw[];
  packings: Uint32Array[];
  /** The indexes of those that are only a slice. */
  slices: Set<number>;
  verdicts: Uint8Array;
}
