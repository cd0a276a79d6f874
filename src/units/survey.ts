// Looks at the engine and at the paths that its containers mount, and gives the inventory that planning works from.
import { dirname, join, normalize } from "node:path";
import type { Docker } from "../docker/client.ts";
import type { Container } from "../docker/containers.ts";
import type { Faults } from "../docker/faults.ts";
import { dataRoot, type Volume } from "../docker/resources.ts";
import { describeContainers } from "../docker/runtimes.ts";
import { findImages, findVolumes } from "../docker/used-resources.ts";
import { Failure, messageOf } from "../errors.ts";
import { allFinished } from "../host/concurrency.ts";
import { disk } from "../host/disk.ts";
import { unlessMissing } from "../host/files.ts";
import { briefly, probeMount } from "../host/guard/probe.ts";
import { HOST_PROCESS, inImage } from "../host/image.ts";
import { mountOf, type MountPoint, parseMounts, readMounts } from "../host/mounts.ts";
import { isWithin } from "../host/paths.ts";
import type { PoolLayout } from "../host/pools.ts";
import { listenerOf } from "../host/process-table.ts";
import { branchTopsOf, MERGERFS } from "../tree/mergerfs.ts";
import { wayToHost, whyLinkIsNotShown, whyNotShown } from "./host-view.ts";
import { hostPathOf } from "./mounts.ts";
import { labelledDirectoryOf } from "./stack-directory.ts";
import { isSystemTree } from "./system-trees.ts";
import { type Inventory, isOfOurImage, type PathFacts } from "./unit.ts";

const MAX_LINKS = 40;

/**
 * Asks the engine and the filesystem, and notes what either cannot tell. With an earlier survey, only containers whose
 * state changed and those in `refresh` are inspected again. Only their mounts get the whole deadline to answer, and of
 * those not the ones whose real path is among the `libraries`.
 */
export async function surveyHost(
  docker: Docker,
  earlier?: Inventory,
  refresh: string[] = [],
  libraries: string[] = [],
): Promise<Inventory> {
  const faults: Faults = new Map(earlier?.faults);
  const [containers, mounts, root] = await Promise.all([
    describeContainers(docker, earlier?.containers.filter((container) => !refresh.includes(container.Id)), faults),
    hostMounts(),
    earlier?.dataRoot ?? dataRoot(docker),
  ]);
  const refreshed = containers.filter(({ Id }) => refresh.includes(Id));
  for (const { Image, Mounts } of refreshed) {
    for (const key of [Image, ...Mounts.flatMap(({ Name }) => Name || [])]) faults.delete(key);
  }
  const [volumes, images] = await Promise.all([
    findVolumes(docker, containers, faults),
    findImages(docker, containers, new Map(earlier?.images), faults),
  ]);
  const writable = writablePaths({ containers, volumes, dataRoot: root });
  const needed = new Set(mountedPaths(refreshed, volumes).map(({ path }) => path));
  const paths = new Map(earlier?.paths.entries().filter(([path]) => !needed.has(path)));
  const unknown = new Set(pathsOf(containers, { volumes, images }).filter((path) => !paths.has(path)));
  await allFinished([...unknown].map(async (path) => {
    const isLibrary = libraries.includes(earlier?.paths.get(path)?.realPath ?? path);
    const facts = await surveyPath(path, writable, needed.has(path) && !isLibrary);
    // What systemd's PrivateTmp shows in place of the host's /tmp is not what the container sees.
    const hidden = mountOf(facts.realPath, mounts)?.root.includes("/systemd-private-");
    paths.set(path, hidden ? { ...facts, shape: "missing" } : facts);
  }));
  const hostnameFile = mounts.find((mount) => mount.path === "/etc/hostname")?.root ?? "";
  const ownContainer = inImage ? undefined : containers.find((container) => hostnameFile.includes(container.Id))?.Id;
  const enginePid = listenerOf(docker.socket);
  const pools = earlier?.pools ?? await findPools(mounts);
  return { containers, volumes, images, paths, faults, mounts, pools, dataRoot: root, enginePid, ownContainer };
}

/** A pool that does not answer is left out, so that it fails no other unit. One with data in it meets the same error. */
async function findPools(mounts: MountPoint[]): Promise<PoolLayout[]> {
  const whole = new Set(mounts.filter(({ type, root }) => type === MERGERFS && root === "/").map(({ path }) => path));
  const answers = await Promise.allSettled(
    [...whole].map(async (path) => ({ path, branches: await briefly(path, () => branchTopsOf(path)) })),
  );
  return answers.flatMap((answer) => answer.status === "fulfilled" ? [answer.value] : []);
}

/** In our image, a path counts only where its mounts are the host's, and the host's table also names their disks. */
async function hostMounts(): Promise<MountPoint[]> {
  return inImage ? parseMounts(await Deno.readTextFile(`${HOST_PROCESS}/mountinfo`)) : await readMounts();
}

/** The inventory with the paths of saved containers too, and `more`. */
export async function withPathsOf(inventory: Inventory, containers: Container[], more: string[]): Promise<Inventory> {
  const unknown = new Set([...pathsOf(containers, inventory), ...more].filter((path) => !inventory.paths.has(path)));
  const found = await allFinished([...unknown].map(async (path) => [path, await surveyPath(path, [], false)] as const));
  return { ...inventory, paths: new Map([...inventory.paths, ...found]) };
}

/** What they mount, and their stacks' directories. */
function pathsOf(containers: Container[], { volumes, images }: Pick<Inventory, "volumes" | "images">): string[] {
  const directories = containers.filter((container) => !isOfOurImage(container))
    .flatMap((container) => labelledDirectoryOf([container], images) ?? []);
  return [...mountedPaths(containers, volumes).map(({ path }) => path), ...directories];
}

/** Where containers can plant links. */
export function writablePaths(host: Pick<Inventory, "containers" | "volumes" | "dataRoot">): string[] {
  return mountedPaths(host.containers, host.volumes)
    .filter(({ path, writable }) => writable && !isSystemTree(normalize(path), host.dataRoot))
    .map(({ path }) => normalize(path).replace(/\/$/, ""));
}

function mountedPaths(containers: Container[], volumes: Map<string, Volume>): { path: string; writable: boolean }[] {
  return containers.flatMap((container) => isOfOurImage(container) ? [] : container.Mounts).flatMap((mount) => {
    const path = hostPathOf(mount, { volumes });
    return path ? [{ path, writable: mount.RW }] : [];
  });
}

/** Like `surveyPath`, for a path that is needed: one that cannot be reached is an error. */
export async function examinePath(path: string, writable: string[]): Promise<PathFacts> {
  const facts = await surveyPath(path, writable, true);
  if (facts.fault) throw facts.fault;
  return facts;
}

/**
 * Resolves a path link by link, as far as it exists and answers, watching for links that lead out of a writable mount.
 * Unless `patient`, a mount that is silent for a few seconds counts as unreachable. So do, in our image, files that
 * the host has there and we do not.
 */
export async function surveyPath(path: string, writable: string[], patient: boolean): Promise<PathFacts> {
  const remaining = path.split("/").filter(Boolean);
  const links: string[] = [];
  let realPath = "/";
  const ask = <T>(call: () => Promise<T>): Promise<T> => patient ? call() : briefly(realPath, call);
  const look = async (): Promise<PathFacts["shape"] | "link"> => {
    const way = wayToHost(realPath);
    if (way === undefined) return "directory";
    const info = await ask(() => unlessMissing(disk.lstat(way)));
    return info?.isSymlink ? "link" : shapeOf(info);
  };
  try {
    for (let name = remaining.shift(); name !== undefined; name = remaining.shift()) {
      realPath = join(realPath, name);
      if (await look() !== "link") continue;
      if (links.push(realPath) > MAX_LINKS) return { realPath, shape: "missing", escapingLink: realPath };
      const target = await ask(() => disk.readLink(wayToHost(realPath) ?? realPath));
      remaining.unshift(...target.split("/").filter(Boolean));
      realPath = target.startsWith("/") ? "/" : dirname(realPath);
    }
    const found = await look();
    const shape = found === "link" ? "special" : found;
    if (shape === "directory" || shape === "file") {
      const fault = whyNotShown(realPath) ?? links.map(whyLinkIsNotShown).find(Boolean);
      if (fault) return { realPath, shape: "unreachable", fault };
      await ask(() => probeMount(realPath));
    }
    return { realPath, shape, escapingLink: await escapingLinkAmong(links, realPath, writable) };
  } catch (cause) {
    return { realPath: join(realPath, ...remaining), shape: "unreachable", fault: unreachable(path, cause) };
  }
}

async function escapingLinkAmong(links: string[], end: string, writable: string[]): Promise<string | undefined> {
  if (links.length === 0) return undefined;
  const roots = await Promise.all(writable.map(async (root) => (await surveyPath(root, [], false)).realPath));
  return links.find((link) => roots.some((root) => isWithin(dirname(link), root) && !isWithin(end, root)));
}

function unreachable(path: string, cause: unknown): Failure {
  const reason = messageOf(cause).replace(/ \(os error \d+\).*/, "");
  const hint = cause instanceof Failure ? cause.hint : `Mend or unmount the filesystem that it is on: see "findmnt".`;
  return new Failure(`${path} cannot be reached: ${reason}`, hint, { cause });
}

function shapeOf(info: Deno.FileInfo | undefined): PathFacts["shape"] {
  if (!info) return "missing";
  if (info.isDirectory) return "directory";
  if (info.isFile) return "file";
  return info.isSocket ? "socket" : "special";
}

/** Surveys a host again and again. Each survey builds on the one before, and so inspects only what has changed. */
export class Surveyor {
  /** `libraries` are real paths that no survey waits long for. */
  constructor(private readonly docker: Docker, public latest: Inventory, private readonly libraries: string[]) {}

  /** The host as it is now, with these containers inspected afresh. */
  async lookAgain(refresh: string[]): Promise<Inventory> {
    return this.latest = await surveyHost(this.docker, this.latest, refresh, this.libraries);
  }
}
