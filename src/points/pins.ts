// Marks are Kopia pins: they live in the repository, go with their snapshot, and bare Kopia shows them.
import type { Snapshot } from "../kopia/snapshots.ts";

/** What `pin` sets. A pin of any other name, set with bare Kopia, counts the same. */
export const KEEP_PIN = "kopi-docka";
/** In a replica: the point is pinned in the primary. */
export const PRIMARY_PIN = "kopi-docka-primary";
/** The part is the last to hold a source that has vanished. It goes when the source is back, or with `unpin`. */
export const LAST_COPY_PIN = "kopi-docka-last-copy";
/** The point is from just before an update, and goes after `update.keep_days`. */
export const UPDATE_PIN = "kopi-docka-update";
/** The point is the unit's last on the host that it has left. It goes with the next move, or with `unpin`. */
export const MOVE_PIN = "kopi-docka-move";
/** Some of the snapshot's data cannot be read. It goes when the data is back. */
export const DAMAGED_MARK = "kopi-docka-damaged";
/** `repair` has cut what was unreadable out of the snapshot. It reads without error, and is not whole. */
export const INCOMPLETE_MARK = "kopi-docka-incomplete";

const MARKS = [DAMAGED_MARK, INCOMPLETE_MARK];

export function keepPins({ pins }: Snapshot): string[] {
  return pins.filter((pin) => !MARKS.includes(pin));
}

export function isDamaged({ pins }: Snapshot): boolean {
  return pins.some((pin) => MARKS.includes(pin));
}

/** What a snapshot holds, for people: `volume db`, `recipe`. */
export function describePart({ tags, source }: Snapshot): string {
  const name = tags.volume ?? tags.bind_source ?? tags.container ?? tags.image_id ?? tags.library_name;
  return [tags.type ?? source.path, name].filter(Boolean).join(" ");
}
