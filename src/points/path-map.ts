// Moves a recipe's host paths to other places, as `--map OLD=NEW` asks.
import { isAbsolute, join, relative, resolve } from "node:path";
import type { Container } from "../docker/containers.ts";
import { cardOf, fixedPathOf } from "../docker/resources.ts";
import { UsageError } from "../errors.ts";
import { isWithin } from "../host/paths.ts";
import type { Recipe } from "./restore-point.ts";

/** Each holds one path, or several with commas between. */
const PATH_LABELS = ["working_dir", "config_files", "environment_file"].map((name) =>
  `com.docker.compose.project.${name}`
);

/** Host paths that have moved, longest first, so that the first match is the closest. */
export type PathMap = { from: string; to: string }[];

/** From the values of `--map OLD=NEW`. */
export function parsePathMap(pairs: string[]): PathMap {
  const map = pairs.map((pair) => {
    const [, from = "", to = ""] = /^(.+?)=(\/[^:]*)$/.exec(pair) ?? [];
    if (isAbsolute(from) && resolve(from) !== "/" && resolve(to) !== "/") {
      return { from: resolve(from), to: resolve(to) };
    }
    throw new UsageError(
      `--map ${pair} does not name two absolute paths below /`,
      "Write it like --map /mnt/old=/srv/new. Docker takes no colon in a path.",
    );
  });
  const twice = map.find(({ from, to }) => map.some((other) => other.from === from && other.to !== to));
  if (twice) throw new UsageError(`--map moves ${twice.from} to two places`, "Keep one of them.");
  return map.sort((one, other) => other.from.length - one.from.length);
}

/** Anything but an absolute path, such as a volume's name, stays as it is. */
export function movePath(map: PathMap, path: string): string {
  const move = isAbsolute(path) && map.find(({ from }) => isWithin(resolve(path), from));
  return move ? join(move.to, relative(move.from, path)) : path;
}

/** The recipe with its host paths moved. What the files say, Compose files included, stays as it is. */
export function moveRecipe(recipe: Recipe, map: PathMap): Recipe {
  const move = (path: string): string => movePath(map, path);
  const roots = [
    ...recipe.sources.flatMap(({ kind, name }) => kind === "bind" ? name : []),
    ...recipe.volumes.flatMap((volume) => volume.Options.device && fixedPathOf(volume) || []),
  ];
  for (const { from, to } of map) {
    const outer = roots.find((root) => root !== from && isWithin(from, root));
    if (outer === undefined || roots.includes(from) || join(move(outer), relative(outer, from)) === to) continue;
    throw new UsageError(`${from} was saved as part of ${outer}, and cannot move alone`, `Pass --map ${outer}=NEW.`);
  }
  // What has moved no longer belongs on the disk that it was saved from.
  const placeOf = (name: string): string => recipe.volumes.find(({ Name }) => Name === name)?.Options.device ?? name;
  return {
    ...recipe,
    sources: recipe.sources.map((source) => {
      const { disk: _disk, unmounted: _unmounted, behind: _behind, ...rest } = source;
      return move(placeOf(source.name)) === placeOf(source.name) ? source : { ...rest, name: move(source.name) };
    }),
    lostLibraries: recipe.lostLibraries?.map((library) => ({ ...library, name: move(library.name) })),
    directories: recipe.directories?.map((directory) => ({ ...directory, path: move(directory.path) })),
    links: recipe.links?.map((link) => ({ ...link, path: move(link.path) })),
    files: recipe.files.map((file) => {
      const { disk: _disk, ...rest } = file;
      return move(file.path) === file.path ? file : { ...rest, path: move(file.path) };
    }),
    volumes: recipe.volumes.map((volume) => {
      const { device } = volume.Options;
      return device ? { ...volume, Options: { ...volume.Options, device: move(device) } } : volume;
    }),
    containers: recipe.containers.map((container) => moveContainer(container, move)),
  };
}

export function moveContainer(container: Container, move: (path: string) => string): Container {
  const moved = structuredClone(container);
  const { Config: { Labels }, HostConfig, Mounts } = moved;
  HostConfig.Binds = HostConfig.Binds.map((bind) => bind.replace(/^[^:]+(?=:)/, move));
  for (const mount of [...Mounts, ...HostConfig.Mounts ?? []]) {
    if (mount.Type === "bind" && mount.Source) mount.Source = move(mount.Source);
  }
  for (const device of HostConfig.Devices ?? []) device.PathOnHost = move(device.PathOnHost);
  for (const label of PATH_LABELS) if (Labels[label]) Labels[label] = Labels[label].split(",").map(move).join(",");
  return moved;
}

/** The recipe with its networks on other network cards. `cards` are the values of `--map-card OLD=NEW`. */
export function moveNetworks<T extends Pick<Recipe, "networks">>(recipe: T, cards: string[] = []): T {
  const map = new Map(cards.map((pair) => pair.split("=") as [string, string]));
  const networks = recipe.networks.map((network) => {
    const [card, { parent = "" }] = [cardOf(network), network.Options];
    const other = card && map.get(card);
    return other ? { ...network, Options: { ...network.Options, parent: other + parent.slice(card.length) } } : network;
  });
  return { ...recipe, networks };
}
