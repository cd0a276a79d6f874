import type { Host } from "./host.ts";

/** Fetches the sources and dumps of a unit's newest backup with bare Kopia, unpacks tars, and returns the directory. */
export async function fetchSavedParts(host: Host, unit: string): Promise<string> {
  const snapshots = JSON.parse(await host.kopia("snapshot", "list", "--all", "--json", `--tags=unit:${unit}`));
  const newest = snapshots.map(({ tags }) => tags["tag:backup_id"]).sort().at(-1);
  const directory = await host.sh("mktemp -d /root/saved-XXXXXX");
  for (const { id, tags } of snapshots) {
    if (tags["tag:backup_id"] !== newest || tags["tag:type"] === "recipe") continue;
    await host.kopia("snapshot", "restore", id, `${directory}/${id}`);
  }
  await host.sh(`find ${directory} -name '*.tar' -exec tar -C ${directory} -xf {} ';'`);
  return directory;
}

/** The manifest of a unit's newest backup, read with bare Kopia. */
export async function savedManifest(host: Host, unit: string) {
  const tags = [`--tags=unit:${unit}`, "--tags=type:recipe"];
  const recipes = JSON.parse(await host.kopia("snapshot", "list", "--all", "--json", ...tags));
  return JSON.parse(await host.kopia("show", `${recipes.at(-1).rootEntry.obj}/manifest.json`));
}
