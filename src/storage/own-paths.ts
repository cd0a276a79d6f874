import type { Context } from "../context.ts";
import { unlessMissing } from "../host/files.ts";
import { statePath } from "../host/state.ts";
import { allStorages } from "./storage.ts";

/** The state, cache and local repositories, with links resolved. They are never backed up or restored over. */
export async function ownPaths(context: Context): Promise<string[]> {
  const local = (await allStorages(context)).flatMap(({ localPath }) => localPath ?? []);
  const paths = [statePath(), context.config.kopia.cache_directory ?? [], local].flat();
  return (await Promise.all(paths.map((path) => unlessMissing(Deno.realPath(path))))).flatMap((path) => path ?? []);
}
