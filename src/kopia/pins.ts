import { batchesOf } from "./batches.ts";
import type { Kopia } from "./kopia.ts";
import type { Snapshot } from "./snapshots.ts";

/** Each snapshot that changes gets a new id, so a listing from before is stale. */
export async function changePins(
  kopia: Kopia,
  snapshots: Snapshot[],
  { add = [], remove = [] }: { add?: string[]; remove?: string[] },
  signal?: AbortSignal,
): Promise<void> {
  const changing = snapshots.filter(({ pins }) =>
    add.some((pin) => !pins.includes(pin)) || remove.some((pin) => pins.includes(pin))
  );
  const ids = [...new Set(changing.map(({ id }) => id))];
  const flags = [...add.map((pin) => `--add=${pin}`), ...remove.map((pin) => `--remove=${pin}`)];
  for (const batch of batchesOf(ids)) await kopia.run(["snapshot", "pin", ...flags, ...batch], { signal });
}
