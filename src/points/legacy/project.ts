import { basename, dirname, isAbsolute, join, resolve } from "node:path";
import { parseDocument } from "yaml";
import { z } from "zod";
import type { Container } from "../../docker/containers.ts";
import { PROJECT_LABEL } from "../../units/unit.ts";
import type { Manifest } from "../manifest.ts";
import type { SavedFile } from "../restore-point.ts";
import type { StoredFiles } from "./recipe-files.ts";
import { interpolate, parseEnvFile, type Variables } from "./variables.ts";

const SIBLINGS = "project-files/";

const scalar = z.union([z.string(), z.boolean(), z.int()]).transform(String);
const options = z.record(z.string(), scalar).optional();
const resource = { name: z.string().optional(), driver: z.string().optional(), driver_opts: options };
const sections = <T>(entry: z.ZodType<T>): z.ZodType<Record<string, T | undefined>> =>
  z.record(z.string(), entry.nullish().transform((value) => value ?? undefined)).nullish().transform((all) =>
    all ?? {}
  );

const composeSchema = z.object({
  services: sections(z.object({
    environment: z.union([z.array(z.string()), z.record(z.string(), z.unknown())]).nullish(),
    env_file: z.union([z.string(), z.array(z.union([z.string(), z.looseObject({ path: z.string() })]))]).nullish(),
    extends: z.unknown().optional(),
  })),
  volumes: sections(z.object({ ...resource, external: z.unknown().optional() })),
  networks: sections(z.object({
    ...resource,
    external: z.unknown().optional(),
    internal: scalar.optional(),
    attachable: scalar.optional(),
    enable_ipv6: scalar.optional(),
    ipam: z.object({ config: z.array(z.object({ subnet: scalar, gateway: scalar, ip_range: scalar }).partial()) })
      .partial().nullish(),
  })),
});

export type ComposeFile = z.output<typeof composeSchema>;

/** A stack's saved files, put back at the paths that its containers' labels name. */
export class Project {
  readonly files: SavedFile[] = [];
  readonly leftOut: Manifest["left_out"] = [];
  /** In the order of `-f`. Undefined for one that was not saved, or cannot be parsed. */
  readonly composeFiles: (ComposeFile | undefined)[];
  /** What Compose had for `${...}`, apart from the shell's variables. Undefined if an `--env-file` was not saved. */
  readonly variables: Variables | undefined;
  readonly directory: string;

  constructor(readonly name: string, containers: Container[], stored: StoredFiles) {
    const label = (key: string): string =>
      containers.map(({ Config }) => Config.Labels[`${PROJECT_LABEL}.${key}`]).find(Boolean) ?? "";
    const pathsIn = (key: string): string[] =>
      label(key).split(",").filter((path) => path !== "" && [path, label("working_dir")].some(isAbsolute))
        .map((path) => resolve("/", label("working_dir"), path));
    const paths = pathsIn("config_files");
    const home = dirname(paths[0] ?? "/");
    this.directory = resolve(home, label("working_dir"));

    this.composeFiles = paths.map((path, index) => {
      const file = stored.get(storedName(path, index, paths, stored));
      const compose = file && parseCompose(file.content);
      if (file) this.add(path, file, "compose", compose !== undefined);
      else this.leftOut.push({ what: path, reason: "the Python tool did not save it" });
      return compose;
    });
    const bound = new Set(containers.flatMap(({ Mounts }) => Mounts.map(({ Source }) => Source)));
    for (const [name, file] of stored) {
      const path = join(home, basename(name));
      if (!name.startsWith(SIBLINGS) || paths.length === 0 || paths.includes(path)) continue;
      // It took whatever lay beside the Compose file. Only what the stack surely uses may replace a file.
      const isEnv = basename(name).startsWith(".env");
      this.add(path, file, isEnv ? "env" : "secret", this.composeFiles[0] !== undefined && (isEnv || bound.has(path)));
    }
    const named = pathsIn("environment_file");
    const texts = (named.length > 0 ? named : [join(this.directory, ".env")]).map((path) => this.textOf(path));
    const lost = texts.includes(undefined) && (named.length > 0 || this.directory !== home);
    this.variables = lost ? undefined : parseEnvFile(texts.join("\n"));
  }

  textOf(path: string): string | undefined {
    const file = this.files.find((each) => each.path === resolve(this.directory, path));
    return file && new TextDecoder().decode(file.content);
  }

  expand(text: string | undefined): string | undefined {
    if (text === undefined || (!this.variables && text.includes("$"))) return undefined;
    return interpolate(text, this.variables ?? new Map());
  }

  private add(
    path: string,
    file: { content: Uint8Array; mode: number },
    role: SavedFile["role"],
    replace: boolean,
  ): void {
    this.files.push({ path, role, replace, ...file, uid: 0, gid: 0 });
  }
}

/** Later versions keep each Compose file under its own name. Earlier ones rename the first, and treat the rest as siblings. */
function storedName(path: string, index: number, paths: string[], stored: StoredFiles): string {
  const name = basename(path);
  if (stored.has("compose_order.json")) return paths.filter((each) => basename(each) === name).length === 1 ? name : "";
  if (index === 0) return "docker-compose.yml";
  return dirname(path) === dirname(paths[0] ?? "") ? SIBLINGS + name : "";
}

function parseCompose(content: Uint8Array): ComposeFile | undefined {
  const document = parseDocument(new TextDecoder().decode(content), { merge: true, logLevel: "silent" });
  if (document.errors.length > 0) return undefined;
  const compose = composeSchema.safeParse(document.toJS({ maxAliasCount: 10_000 })).data;
  return compose && Object.values(compose).some((section) => Object.keys(section).length > 0) ? compose : undefined;
}
