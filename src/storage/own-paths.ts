// The host paths in which this program keeps its own files.
import { dirname, resolve } from "node:path";
import type { Context } from "../context.ts";
import { inImage } from "../host/image.ts";
import { allPathsOf } from "../host/pools.ts";
import { statePath } from "../host/state.ts";
import { filesOfOurImage } from "../units/image-files.ts";
import { surveyPath } from "../units/survey.ts";
import type { Inventory, PathFacts } from "../units/unit.ts";
import { findAccess } from "./credentials.ts";
import { allStorages } from "./storage.ts";

/**
 * The state, cache and local repositories, and the password of our image, with links resolved. They are never backed up
 * or restored over, under any path that a mergerfs pool gives them.
 */
export async function ownPaths(context: Context, inventory: Inventory): Promise<string[]> {
  const local = (await allStorages(context)).flatMap(({ localPath }) => localPath ?? []);
  const { cache_directory, password_file } = context.config.kopia;
  const ofImage = filesOfOurImage(inventory, inImage && password_file ? [password_file] : []);
  const paths = [...new Set([statePath(), cache_directory ?? [], local, ofImage].flat())];
  // A replica on a dead mount is still ours, and no reason for a unit to fail.
  const found = await Promise.all(paths.map((path) => surveyPath(resolve(path), [], false)));
  const present = (all: PathFacts[]): string[] => all.flatMap((each) => each.shape === "missing" ? [] : each.realPath);
  const others = present(found).flatMap((path) => allPathsOf(path, inventory.pools).slice(1));
  return present([...found, ...await Promise.all(others.map((path) => surveyPath(path, [], false)))]);
}

/** The directories that opening and writing the repositories can change, for a hardened systemd unit. */
export async function storageWritablePaths(context: Pick<Context, "config" | "reporter">): Promise<string[]> {
  const paths = [statePath(), context.config.kopia.cache_directory];
  for (const storage of await allStorages(context)) {
    paths.push(storage.localPath);
    if (storage.backend.type !== "rclone") continue;
    // rclone replaces its config file when it renews a token.
    const file = (await findAccess(context, storage)).params.values["rclone-config"];
    paths.push(file && dirname(file));
  }
  return [...new Set(paths.filter((path) => typeof path === "string"))];
}
