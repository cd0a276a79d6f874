import { z } from "zod";
import { type Container, containerSchema } from "../../docker/containers.ts";
import { Failure } from "../../errors.ts";
import { parseJson } from "../../host/files.ts";
import { readDirectories, readSmallFiles } from "../../kopia/objects.ts";
import type { Repository } from "../../kopia/repository.ts";
import type { RestorePoint } from "../restore-point.ts";
import { LEGACY_FORMAT, snapshotsOf, sourceNameOf } from "./points.ts";

export const COVERAGE_FILE = "coverage-manifest.json";
export const BARE_KOPIA_HINT = "Nothing was changed. Pick another restore point with --at, or fetch what is left of " +
  `this one with "kopi-docka kopia -- snapshot list --all --tags backup_id:ID" and "snapshot restore".`;

const MAX_DESCRIPTION_BYTES = 1e6;
const coverageSchema = z.object({
  dependencies: z.array(z.object({ kind: z.string(), identifier: z.string(), status: z.string() })),
});

/** A recipe's files by name. */
export type RecipeFiles = Map<string, { content: Uint8Array }>;

const isInspect = (name: string): boolean => /^[^/]+_inspect\.json$/.test(name);

export function parseRecipeFile<T>(files: RecipeFiles, name: string, schema: z.ZodType<T>): T | undefined {
  const file = files.get(name);
  return file && parseJson(new TextDecoder().decode(file.content), schema, `The saved ${name}`, BARE_KOPIA_HINT);
}

export function containersIn(files: RecipeFiles): Container[] {
  return [...files.keys()].filter(isInspect).sort()
    .flatMap((name) => parseRecipeFile(files, name, z.tuple([containerSchema])) ?? []);
}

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
      type === "f" && size <= MAX_DESCRIPTION_BYTES && (isInspect(name) || name === COVERAGE_FILE)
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
