import { z } from "zod";
import { Failure } from "../../errors.ts";
import { readDirectories, readSmallFiles } from "../../kopia/objects.ts";
import type { Repository } from "../../kopia/repository.ts";
import { type RestorePoint, snapshotsOf } from "../restore-point.ts";
import { LEGACY_FORMAT, sourceNameOf } from "./points.ts";
import { containersIn, COVERAGE_FILE, isInspectFile, parseRecipeFile, type RecipeFiles } from "./recipe-files.ts";

const MAX_DESCRIPTION_BYTES = 1e6;
const coverageSchema = z.object({
  dependencies: z.array(z.object({ kind: z.string(), identifier: z.string(), status: z.string() })),
});

/** What the recipe says was to be saved, and has no snapshot: it failed, or Kopia's retention has expired it since. */
export function missingParts(point: RestorePoint, files: RecipeFiles): string[] {
  const saved = new Set(snapshotsOf(point).map(sourceNameOf));
  const volumes = containersIn(files).flatMap(({ Mounts }) => Mounts).filter(({ Type }) => Type === "volume");
  const binds = (parseRecipeFile(files, COVERAGE_FILE, coverageSchema)?.dependencies ?? [])
    .filter(({ kind, status }) => kind === "bind" && status === "backed_up");
  return [
    ...new Set([
      ...volumes.filter(({ Name = "" }) => !saved.has(Name)).map(({ Name }) => `volume ${Name} is missing`),
      ...binds.filter(({ identifier }) => !saved.has(identifier)).map((bind) => `bind ${bind.identifier} is missing`),
    ]),
  ];
}

/** The points, with the problems that only the Python tool's recipes can tell. It reads all of those in a few calls. */
export async function withMissingParts(
  repository: Repository,
  points: RestorePoint[],
  signal?: AbortSignal,
): Promise<RestorePoint[]> {
  const roots = new Map(points.flatMap((point) => {
    const { tags, rootEntry } = point.recipe;
    return point.format === LEGACY_FORMAT && tags.type === "recipe" && rootEntry ? [[point, rootEntry.obj]] : [];
  }));
  const directories = await readDirectories(repository, [...roots.values()], signal);
  const descriptions = new Map([...directories].map(([root, entries]) => [
    root,
    entries.filter(({ name, type, size }) =>
      type === "f" && size <= MAX_DESCRIPTION_BYTES && (isInspectFile(name) || name === COVERAGE_FILE)
    ),
  ]));
  const contents = await readSmallFiles(repository, [...descriptions.values()].flat(), signal);
  return points.map((point) => {
    const entries = descriptions.get(roots.get(point) ?? "") ?? [];
    const files = new Map(entries.map(({ name, obj }) => [name, { content: contents.get(obj) ?? new Uint8Array() }]));
    try {
      return { ...point, problems: [...point.problems, ...missingParts(point, files)] };
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      return { ...point, problems: [...point.problems, error.message] };
    }
  });
}
