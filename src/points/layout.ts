// The names of things in the repository: Kopia sources, a recipe's files and backup ids.
import type { Repository } from "../kopia/repository.ts";

/** The place of the recipes that came with a unit from another host. */
export const MOVED_RECIPE = "moved-recipe";
/** The `type` tag of a round's recipe. It makes no point, so the next backup clears it away with its parts. */
export const ROUND_TYPE = "round";

export type PartType = "volume" | "bind" | "dump" | "recipe" | typeof MOVED_RECIPE;

export const MANIFEST_FILE = "manifest.json";
export const LIBRARY_FILE = "library.json";
export const SECRETS_FILE = "secrets.json";
/** The only file of a source that is stored as a tar. */
export const TAR_FILE = "data.tar";

/** The Kopia source of one part of a unit. Each name is one path segment, so no source lies inside another. */
export function kopiaSource({ user, host }: Repository, unit: string, type: PartType, name?: string): string {
  const segments = [unit, type, ...name === undefined ? [] : [name]];
  const encode = (text: string): string => encodeURIComponent(text.toWellFormed()).replace(/^\./, "%2E");
  return `${user}@${host}:/kopi-docka/units/${segments.map(encode).join("/")}`;
}

/** A library belongs to no unit, because points share it. */
export function librarySource({ user, host }: Repository, key: string, part: "data" | "record"): string {
  return `${user}@${host}:/kopi-docka/libraries/${key}/${part}`;
}

export function sidecarFile(part: string): string {
  return `sidecars/${part}.ndjson`;
}

/** `2025-01-31T23-59-59Z`: the first second from `now` on that no id in `taken` has. */
export function newBackupId(now: Date, taken: Set<string | undefined>): string {
  for (let time = now.getTime();; time += 1000) {
    const id = new Date(time).toISOString().replace(/\.\d+/, "").replaceAll(":", "-");
    if (!taken.has(id)) return id;
  }
}
