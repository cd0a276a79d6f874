import { join } from "node:path";
import { z } from "zod";
import { containerSchema } from "../docker/containers.ts";
import { Failure } from "../errors.ts";
import { makePrivateDirectory, parseJson } from "../host/files.ts";
import { randomId } from "../host/state.ts";
import type { Repository } from "../kopia/repository.ts";
import { restoreSnapshot, type Snapshot } from "../kopia/snapshots.ts";
import { formatBytes } from "../quantities.ts";
import { MANIFEST_FILE, SECRETS_FILE, sidecarFile } from "./layout.ts";
import { LEGACY_FORMAT } from "./legacy/points.ts";
import { loadLegacyRecipe } from "./legacy/recipe.ts";
import { MAX_MANIFEST_BYTES, OTHER_POINT, parseManifest, refuseNewerFormat } from "./manifest.ts";
import { unredact } from "./redaction.ts";
import type { Recipe, RestorePoint } from "./restore-point.ts";

const MAX_RECIPE_BYTES = 16e9;

/** Fetches and checks a point's recipe. Its files go below `scratch`, which must outlive the result. */
export async function loadRecipe(
  repository: Repository,
  point: RestorePoint,
  scratch: string,
  signal?: AbortSignal,
): Promise<Recipe> {
  if (point.format === LEGACY_FORMAT) return await loadLegacyRecipe(repository, point, scratch, signal);
  const origin = `Restore point ${point.backupId} of ${point.unit}`;
  refuseNewerFormat(point.format, origin);
  if (point.problems.length > 0) throw new Failure(`${origin} is not whole: ${point.problems.join("; ")}`, OTHER_POINT);
  refuseOversize(origin, point.recipe.rootEntry?.summ?.size ?? 0, MAX_RECIPE_BYTES);
  const directory = join(await Deno.realPath(await makePrivateDirectory(scratch)), randomId());
  await restoreSnapshot(repository.kopia, point.recipe.id, directory, { signal });

  const locate = async (name: string): Promise<string> => {
    const path = join(directory, name);
    const real = await Deno.realPath(path).catch((cause: unknown) => {
      throw new Failure(`${origin} lacks its ${name}`, OTHER_POINT, { cause });
    });
    if (real !== path) throw new Failure(`${origin} holds a link in place of ${name}`, OTHER_POINT);
    return path;
  };
  const read = async (name: string): Promise<Uint8Array> => {
    const path = await locate(name);
    refuseOversize(`${origin}: ${name}`, (await Deno.stat(path)).size, MAX_MANIFEST_BYTES);
    return await Deno.readFile(path);
  };
  const readText = async (name: string): Promise<string> => new TextDecoder().decode(await read(name));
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
  return {
    ...manifest,
    unit: point.unit,
    point,
    containers: await Array.fromAsync(manifest.containers, async ({ name, inspect }) => {
      const [container] = await readJson(inspect, z.tuple([containerSchema]));
      const CopiedFiles = await Array.fromAsync(
        manifest.copied_files.filter((file) => file.container === name),
        async ({ path, mode, uid, gid, stored }) => ({ path, mode, uid, gid, base64: (await read(stored)).toBase64() }),
      );
      return { ...unredact(container, secrets[name] ?? {}), ...CopiedFiles.length > 0 && { CopiedFiles } };
    }),
    sources: await Array.fromAsync(manifest.sources, async (source) => ({
      ...source,
      snapshot: partOf(source.part),
      sidecar: source.backup_format === "archive" ? undefined : await locate(sidecarFile(source.part)),
      live: manifest.consistency === "live",
    })),
    dumps: manifest.dumps.map((dump) => ({ ...dump, snapshot: partOf(dump.part) })),
    files: await Array.fromAsync(
      manifest.files,
      async ({ stored, ...file }) => ({ ...file, content: await read(stored) }),
    ),
  };
}

function refuseOversize(what: string, bytes: number, limit: number): void {
  if (bytes > limit) {
    throw new Failure(`${what} has ${formatBytes(bytes)}; the limit is ${formatBytes(limit)}`, OTHER_POINT);
  }
}
