// The files that make a unit's Quadlets: their own, their drop-ins, and those that they name.
import { basename, dirname, extname, join } from "node:path";
import { namesIn } from "../../host/files.ts";
import { isWithin } from "../../host/paths.ts";
import type { SavedFile } from "../../points/restore-point.ts";
import { isSystemTree } from "../../units/system-trees.ts";
import type { Unit } from "../../units/unit.ts";

export interface QuadletFile {
  path: string;
  role: SavedFile["role"];
  /** Other units may use one that is not, so a restore writes that only where it is missing. */
  isOwn: boolean;
}

/** Without those in the host's system, which no restore would write. */
export async function quadletFilesOf({ containers }: Unit): Promise<QuadletFile[]> {
  const files: QuadletFile[] = [];
  for (const { file, shared, inputs } of containers.flatMap(({ Podman }) => Podman?.quadlet ?? [])) {
    for (const path of [file, ...shared]) {
      files.push({ path, role: "compose", isOwn: path === file });
      for (const directory of dropInDirectoriesOf(path)) {
        const names = (await namesIn(directory)).filter((name) => name.endsWith(".conf")).sort();
        const isOwn = directory === `${file}.d`;
        files.push(...names.map((name) => ({ path: join(directory, name), role: "compose" as const, isOwn })));
      }
    }
    for (const path of inputs) {
      files.push({ path, role: /\.ya?ml$/.test(path) ? "compose" : "env", isOwn: isWithin(path, dirname(file)) });
    }
  }
  return files.filter(({ path }) => !isSystemTree(path, "/run"));
}

/** For `a-b@c.container`: its own, and those of `a-b@`, of `a-` and of all containers. */
function dropInDirectoriesOf(path: string): string[] {
  const [name, kind] = [basename(path), extname(path)];
  const prefixes = [...name.matchAll(/[-@]/g)].map(({ index }) => `${name.slice(0, index + 1)}${kind}`);
  return [name, ...prefixes, kind.slice(1)].map((each) => join(dirname(path), `${each}.d`));
}
