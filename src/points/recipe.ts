import { z } from "zod";
import { containerSchema } from "../docker/containers.ts";
import { Failure } from "../errors.ts";
import { parseJson } from "../host/files.ts";
import type { Repository } from "../kopia/repository.ts";
import type { Snapshot } from "../kopia/snapshots.ts";
import { fetchFiles } from "./fetched-files.ts";
import { MANIFEST_FILE, SECRETS_FILE, sidecarFile } from "./layout.ts";
import { LEGACY_FORMAT } from "./legacy/points.ts";
import { loadLegacyRecipe } from "./legacy/recipe.ts";
import { openLibraries } from "./library-sources.ts";
import { OTHER_POINT, parseManifest, refuseNewerFormat } from "./manifest.ts";
import type { Recipe, RestorePoint } from "./restore-point.ts";
import { unredactWithServices } from "./service-secrets.ts";

/** Fetches and checks a point's recipe. Its files go below `scratch`, which must outlive the result. */
export async function loadRecipe(
  repository: Repository,
  point: RestorePoint,
  scratch: string,
  signal?: AbortSignal,
  { withLibraries = true } = {},
): Promise<Recipe> {
  if (point.format === LEGACY_FORMAT) return await loadLegacyRecipe(repository, point, scratch, signal);
  const origin = `Restore point ${point.backupId} of ${point.unit}`;
  refuseNewerFormat(point.format, origin);
  if (point.problems.length > 0) throw new Failure(`${origin} is not whole: ${point.problems.join("; ")}`, OTHER_POINT);
  const { locate, read, readText } = await fetchFiles(repository, point.recipe, origin, scratch, signal);
  const readJson = async <T>(name: string, schema: z.ZodType<T>): Promise<T> =>
    parseJson(await readText(name), schema, `${origin}: ${name}`, OTHER_POINT);
  const partOf = (part: string): Snapshot => {
    const snapshot = point.parts.find(({ tags }) => tags.part === part);
    if (!snapshot) throw new Failure(`${origin} lacks its part ${part}`, OTHER_POINT);
    return snapshot;
  };

  const manifest = parseManifest(await readText(MANIFEST_FILE), `${origin}: ${MANIFEST_FILE}`);
  const secretsSchema = z.record(z.string(), z.record(z.string(), z.string()));
  const secrets = manifest.secrets === "include" ? await readJson(SECRETS_FILE, secretsSchema) : {};
  const libraries = await openLibraries(repository, point, withLibraries && manifest.libraries || [], scratch, signal);
  return {
    ...manifest,
    left_out: [...manifest.left_out, ...libraries.lost.map(({ name, reason }) => ({ what: name, reason }))],
    lostLibraries: libraries.lost,
    unit: point.unit,
    point,
    containers: await Array.fromAsync(manifest.containers, async ({ name, inspect }) => {
      const [container] = await readJson(inspect, z.tuple([containerSchema]));
      const injected = await Array.fromAsync(
        manifest.copied_files.filter((file) => file.container === name),
        async ({ path, mode, uid, gid, stored }) => ({ path, mode, uid, gid, base64: (await read(stored)).toBase64() }),
      );
      return {
        ...unredactWithServices(container, secrets[name] ?? {}),
        ...injected.length > 0 && { CopiedFiles: injected },
      };
    }),
    sources: [
      ...await Array.fromAsync(manifest.sources, async (source) => ({
        ...source,
        snapshot: partOf(source.part),
        sidecar: source.backup_format === "archive" ? undefined : await locate(sidecarFile(source.part)),
        live: manifest.consistency === "live",
      })),
      ...libraries.sources,
    ],
    dumps: manifest.dumps.map((dump) => ({ ...dump, snapshot: partOf(dump.part) })),
    files: await Array.fromAsync(
      manifest.files,
      async ({ stored, ...file }) => ({ ...file, content: await read(stored) }),
    ),
  };
}
