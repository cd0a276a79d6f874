import type { Kopia } from "./kopia.ts";
import { IDS_PER_CALL, type Snapshot } from "./snapshots.ts";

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
  for (let start = 0; start < ids.length; start += IDS_PER_CALL) {
    await kopia.run(["snapshot", "pin", ...flags, ...ids.slice(start, start + IDS_PER_CALL)], { signal });
  }
}
