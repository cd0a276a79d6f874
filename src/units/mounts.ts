// A container's mounts: what they are called, where they lie on the host, and which data they reach.
import { type Container, type Mount, nameOf } from "../docker/containers.ts";
import { fixedPathOf } from "../docker/resources.ts";
import { isWithin, overlaps } from "../host/paths.ts";
import { allPathsOf } from "../host/pools.ts";
import { isSystemTree } from "./system-trees.ts";
import { type Inventory, isOfOurImage, PROJECT_LABEL, type Source, type Unit } from "./unit.ts";

/** The unit's mounts that a setting names, each with its name as a source and its real path. */
export function mountsNamed(
  list: string[],
  { containers }: Pick<Unit, "containers">,
  inventory: Inventory,
): { container: Container; mount: Mount; name: string; path: string | undefined }[] {
  return (list.length > 0 ? containers : []).flatMap((container) =>
    container.Mounts.filter((mount) => isNamedIn(list, namesOfMount(mount, container))).map((mount) => {
      const facts = inventory.paths.get(hostPathOf(mount, inventory) ?? "");
      const name = mount.Type === "volume" ? mount.Name ?? "" : mount.Source;
      return { container, mount, name, path: facts?.shape === "missing" ? undefined : facts?.realPath };
    })
  );
}

export function mountKey(container: Container, { Destination }: Mount): string {
  return `${nameOf(container)}:${Destination}`;
}

/** What a user may call a mount: its volume, also as the Compose file has it, its host path, or its path inside. */
export function namesOfMount({ Type, Name = "", Source, Destination }: Mount, { Config }: Container): string[] {
  const name = Type === "volume" ? Name : Source;
  return [name, Destination, name.replace(`${Config.Labels[PROJECT_LABEL]}_`, "")];
}

export function isNamedIn(list: string[], names: string[]): boolean {
  return list.some((item) => names.includes(item.replace(/(.)\/$/, "$1")));
}

/** As the engine names it. Undefined for a mount that has no fixed place on the host. */
export function hostPathOf(mount: Mount, inventory: Pick<Inventory, "volumes">): string | undefined {
  const volume = mount.Type === "volume" ? inventory.volumes.get(mount.Name ?? "") : undefined;
  return volume ? fixedPathOf(volume) : mount.Type === "bind" ? mount.Source : undefined;
}

/**
 * The mounts through which a container reaches any of these sources. A monitor's view of the whole host does not
 * count, nor does a manager's view from above a stack's directory, or through a mount that it names in `manages`.
 */
export function mountsReaching(
  container: Container,
  sources: Pick<Source, "kind" | "name" | "path" | "without" | "home" | "managers">[],
  inventory: Inventory,
): Mount[] {
  if (isOfOurImage(container)) return [];
  return container.Mounts.filter((mount) => {
    const facts = inventory.paths.get(hostPathOf(mount, inventory) ?? "");
    const views = facts ? allPathsOf(facts.realPath, inventory.pools) : [];
    return sources.some(({ kind, name, path, without, home, managers }) => {
      const isInMount = path && facts && isWithin(path, facts.realPath);
      if (isInMount && managers?.includes(mountKey(container, mount))) return false;
      if (name === (kind === "volume" ? mount.Name : mount.Source)) return true;
      if (!path || !facts || facts.shape === "socket") return false;
      const reaches = (mounted: string): boolean =>
        overlaps(mounted, path) && !(home && isWithin(path, home) && !isWithin(mounted, home)) &&
        !without.some((inner) => isWithin(mounted, `${path}/${inner}`));
      return views.some(reaches) && !isSystemMount(mount, inventory);
    });
  });
}

export function isSystemMount(mount: Mount, inventory: Inventory): boolean {
  const path = hostPathOf(mount, inventory);
  if (path === undefined || path === inventory.volumes.get(mount.Name ?? "")?.Mountpoint) return false;
  return [path, inventory.paths.get(path)?.realPath ?? path].some((each) => isSystemTree(each, inventory.dataRoot));
}
