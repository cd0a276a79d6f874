// The schema of a recipe's manifest, which describes a restore point, and the version of the stored format.
import { isAbsolute, normalize } from "node:path";
import { z } from "zod";
import { injectedFileSchema } from "../docker/containers.ts";
import { networkSchema, volumeSchema } from "../docker/resources.ts";
import { Failure } from "../errors.ts";
import { parseJson } from "../host/files.ts";
import { consistencySchema } from "../units/result.ts";
import { diskSchema } from "./disks.ts";

/** The highest version of the stored format. A point with a higher one is refused by name. */
export const FORMAT = 2;
/** Format 2 only adds libraries. A point without any keeps format 1, so that earlier releases can restore it. */
export const FORMAT_WITHOUT_LIBRARIES = 1;
export const MAX_MANIFEST_BYTES = 64 * 1024 * 1024;
/** The next step when a point cannot be opened. */
export const OTHER_POINT = "Nothing was changed. Pick another restore point with --at.";

const hostPath = z.string().refine(
  (path) => isAbsolute(path) && normalize(path) === path && path !== "/" && !path.includes("\0"),
  "must be an absolute path without ..",
);

export const relativePath = z.string().refine(
  (path) => path.split("/").every((name) => !["", ".", ".."].includes(name)) && !path.includes("\0"),
  "must be a relative path without ..",
);

/** The value of the `part` tag. Parts are found by tags, because pinning or repairing a snapshot changes its id. */
const partId = z.string().regex(/^[0-9a-z-]{1,64}$/);

const sourceFields = {
  shape: z.enum(["directory", "file"]),
  part: partId,
  /** direct: the directory itself. tar: one tar of its contents. archive: such a tar, made by the engine. */
  backup_format: z.enum(["direct", "tar", "archive"]),
  capture: z.string(),
  size_bytes: z.number().nonnegative(),
  /** What the snapshot holds, for the check after a fetch. Absent for a tar. */
  totals: z.object({ size: z.number(), files: z.number(), symlinks: z.number(), dirs: z.number() }).optional(),
  /** What the files take on disk, where holes make that less than their size. */
  allocated_bytes: z.number().nonnegative().optional(),
  /** Both say what was left out on purpose, and so stays in place in a restore. */
  exclude_patterns: z.array(z.string()),
  without: z.array(relativePath),
  disk: diskSchema.optional(),
  /** The mount point of its disk, if that was not mounted: this is then what lay beneath the disk. */
  unmounted: hostPath.optional(),
  /** Where `disk` is a bind mount of a part of a disk: that disk's own mount point. */
  behind: hostPath.optional(),
  /** Where `disk` is a mergerfs pool: the mount points of the disks of its branches. */
  branches: z.array(hostPath).optional(),
};

const sourceSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("volume"), name: volumeSchema.shape.Name, ...sourceFields }),
  z.object({ kind: z.literal("bind"), name: hostPath, ...sourceFields }),
]);

const libraryFields = {
  /** The value of the `library` tag of its snapshots. */
  key: partId,
  /** Where it lies in the saved library, if it is only a part of that. */
  at: relativePath.optional(),
};

const libraryUseSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("volume"), name: volumeSchema.shape.Name, ...libraryFields }),
  z.object({ kind: z.literal("bind"), name: hostPath, ...libraryFields }),
]);

/** What commits one saved library. */
export const libraryRecordSchema = z.object({ format: z.number(), program: z.string(), source: sourceSchema });

const imageSchema = z.object({
  id: z.string(),
  /** The names by which containers asked for it. */
  references: z.array(z.string()),
  digests: z.array(z.string()),
  layers: z.array(z.string()),
  config_hash: z.string().optional(),
  /** Of the engine that ran it, such as `amd64`. */
  architecture: z.string().optional(),
  /** Whether the repository holds it, in a snapshot tagged with `image_id`. */
  stored: z.boolean(),
});

const fileSchema = z.object({
  path: hostPath,
  /** Its place in the recipe. */
  stored: relativePath,
  role: z.enum(["compose", "env", "secret"]),
  /** False where nothing but a name in a file vouches for the path: then it is written only if absent. */
  replace: z.boolean(),
  /** Compose does not need it: it only lies in the stack's directory. */
  incidental: z.boolean().optional(),
  mode: z.number().int().min(0).max(0o777),
  uid: z.number().int().nonnegative(),
  gid: z.number().int().nonnegative(),
  disk: diskSchema.optional(),
});

export const manifestSchema = z.object({
  format: z.number(),
  program: z.string(),
  unit: z.string().min(1),
  kind: z.enum(["stack", "container"]),
  host: z.string(),
  backup_id: z.string(),
  consistency: consistencySchema,
  secrets: z.enum(["include", "omit"]),
  containers: z.array(z.object({ name: z.string(), inspect: relativePath, state: z.string() })),
  /** Other units' containers that these need, which the engine names by id. */
  outside_containers: z.array(z.object({ id: z.string(), name: z.string() })),
  sources: z.array(sourceSchema),
  /** The sources that are saved apart from the point, and after it. */
  libraries: z.array(libraryUseSchema).optional(),
  dumps: z.array(z.object({ container: z.string(), file: relativePath, part: partId, size_bytes: z.number() })),
  volumes: z.array(volumeSchema),
  networks: z.array(networkSchema),
  images: z.array(imageSchema),
  files: z.array(fileSchema),
  /** The symbolic links in the stack's directory. */
  links: z.array(z.object({ path: hostPath, target: z.string().regex(/^[^\0]{1,4095}$/) })).optional(),
  /** The directories that the rest of the stack's directory lies in, itself included. */
  directories: z.array(fileSchema.pick({ path: true, mode: true, uid: true, gid: true })).optional(),
  /** Secrets and configs that Compose injected into containers. */
  copied_files: z.array(
    injectedFileSchema.omit({ base64: true }).extend({ container: z.string(), stored: relativePath }),
  )
    .default([]),
  left_out: z.array(z.object({ what: z.string(), reason: z.string() })),
  /** Sources that the unit has lost, each with the last point that holds it. */
  vanished: z.array(z.object({ name: z.string(), held_by: z.string() })).optional(),
});

export type Manifest = z.output<typeof manifestSchema>;
export type SourceRecord = z.output<typeof sourceSchema>;
export type LibraryUseRecord = z.output<typeof libraryUseSchema>;
export type ImageRecord = z.output<typeof imageSchema>;
export type FileRecord = z.output<typeof fileSchema>;

export function parseManifest(text: string, origin: string): Manifest {
  refuseNewerFormat(parseJson(text, z.object({ format: z.number() }), origin, OTHER_POINT).format, origin);
  return parseJson(text, manifestSchema, origin, OTHER_POINT);
}

export function refuseNewerFormat(format: number, origin: string): void {
  if (format <= FORMAT) return;
  throw new Failure(
    `${origin} has format ${format}, and this version of kopi-docka reads up to format ${FORMAT}`,
    "Install a newer kopi-docka.",
  );
}
