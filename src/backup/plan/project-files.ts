import { dirname, isAbsolute, join, resolve } from "node:path";
import { parseEnv } from "node:util";
import { parseDocument } from "yaml";
import { z } from "zod";
import type { Container } from "../../docker/containers.ts";
import { disk } from "../../host/disk.ts";
import { namesIn } from "../../host/files.ts";
import { isWithin } from "../../host/paths.ts";
import type { SavedFile } from "../../points/restore-point.ts";
import { filesOfOurImage } from "../../units/image-files.ts";
import type { LeftOut } from "../../units/sources.ts";
import { examinePath, writablePaths } from "../../units/survey.ts";
import { type Inventory, ownLabel, PROJECT_LABEL, type Unit } from "../../units/unit.ts";
import { type ComposeDocument, describeInjected, findInjectedPaths, type InjectedPath } from "./injected-files.ts";
import { quadletFilesOf } from "./quadlet-files.ts";

const MAX_FILE_BYTES = 8 * 1024 * 1024;
const MAX_FILES = 500;

const paths = z.union([
  z.string(),
  z.array(z.union([z.string(), z.object({ path: z.string() }).transform(({ path }) => path)])),
])
  .transform((value) => [value].flat()).catch([]);
const fileEntries = z.record(z.string(), z.object({ file: z.string().optional() }).catch({})).catch({});

/** The parts of a Compose file that name other files. */
const composeSchema = z.object({
  services: z.record(
    z.string(),
    z.object({
      env_file: paths,
      label_file: paths,
      extends: z.object({ file: z.string() }).optional().catch(undefined),
    }).nullable(),
  ).nullish(),
  include: z.array(
    z.union([
      z.string().transform((path) => ({ path: [path], env_file: [] })),
      z.object({ path: paths, env_file: paths }),
    ]),
  ).catch([]),
  secrets: fileEntries,
  configs: fileEntries,
});

const COMPOSE_KEYS = /^["']?(services|include|volumes|networks|secrets|configs)["']?\s*:|^\s*\{\s*"(services|name)"/m;

export interface ProjectFiles {
  files: SavedFile[];
  injected: InjectedPath[];
  leftOut: LeftOut[];
}

/**
 * A stack's Compose files and the files that they name. A path in a label counts only if the label is the container's
 * own, not its image's, and the file really is a Compose file.
 */
export async function findProjectFiles(unit: Unit, inventory: Inventory, withSecrets: boolean): Promise<ProjectFiles> {
  const labelled = (key: string): string[] => {
    const values = unit.containers.flatMap((each) => ownLabel(each, `${PROJECT_LABEL}.${key}`, inventory.images) ?? []);
    return [...new Set(values.flatMap((value) => key === "working_dir" ? value : value.split(",")))].filter(Boolean);
  };
  const [workingDirectory] = labelled("working_dir").filter((path) => isAbsolute(path));
  const composeFiles = labelled("config_files").filter((path) => workingDirectory || isAbsolute(path))
    .map((path) => resolve(workingDirectory ?? "/", path));
  const collector = new Collector(inventory, [workingDirectory ?? [], composeFiles.map(dirname)].flat(), withSecrets);
  for (const path of composeFiles) await collector.addCompose(path, workingDirectory ?? dirname(path), true);
  if (collector.files.length > 0) {
    for (const path of labelled("environment_file")) {
      await collector.add(resolve(workingDirectory ?? "/", path), "env", true);
    }
    for (const directory of new Set([workingDirectory ?? [], composeFiles.slice(0, 1).map(dirname)].flat())) {
      const names = await namesIn(await collector.onHost(directory));
      for (const name of names.filter((name) => /^(\.env(\..+)?|stack\.env)$/.test(name))) {
        await collector.add(join(directory, name), "env", false);
      }
    }
  } else if (unit.kind === "stack" && composeFiles.length === 0 && unit.containers.some(isOfCompose)) {
    collector.leftOut.push({ what: "Compose files", reason: "no label of the containers names them" });
  }
  for (const { path, role, isOwn } of await quadletFilesOf(unit)) {
    const file = await collector.add(path, role, true);
    if (file) file.replace = isOwn;
  }
  const injected = findInjectedPaths(unit, collector.documents);
  const omitted = withSecrets
    ? []
    : injected.map((each) => ({ what: describeInjected(each), reason: `secrets is "omit"` }));
  return { files: collector.files, injected: withSecrets ? injected : [], leftOut: [...collector.leftOut, ...omitted] };
}

function isOfCompose({ Config, Swarm }: Container): boolean {
  return PROJECT_LABEL in Config.Labels && !Swarm;
}

class Collector {
  readonly files: SavedFile[] = [];
  readonly leftOut: LeftOut[] = [];
  readonly documents: ComposeDocument[] = [];
  private readonly seen = new Set<string>();

  constructor(
    private readonly inventory: Inventory,
    private readonly homes: string[],
    private readonly withSecrets: boolean,
  ) {}

  async addCompose(path: string, base: string, fromLabel = false): Promise<void> {
    const file = await this.add(path, "compose", true);
    if (!file) return;
    const text = new TextDecoder().decode(file.content);
    if (!COMPOSE_KEYS.test(text)) {
      this.files.pop();
      return void this.leftOut.push({ what: path, reason: "not a Compose file" });
    }
    file.replace ||= fromLabel;
    const document = parseDocument(text, { merge: true, uniqueKeys: false, logLevel: "silent" });
    const value: unknown = document.errors.length === 0 ? document.toJS({ maxAliasCount: 10_000 }) : undefined;
    const compose = composeSchema.safeParse(value).data;
    if (!compose) {
      return void this.leftOut.push({ what: `the files that ${path} names`, reason: "it cannot be parsed" });
    }
    const variables = await this.variablesIn(base);
    this.documents.push({ value, interpolate: (text) => interpolate(text, variables) });
    const locate = (name: string): string => resolve(base, interpolate(name, variables));
    for (const service of Object.values(compose.services ?? {})) {
      for (const name of [...service?.env_file ?? [], ...service?.label_file ?? []]) {
        await this.add(locate(name), "env", true);
      }
      if (service?.extends) await this.addCompose(locate(service.extends.file), dirname(locate(service.extends.file)));
    }
    for (const { file } of [...Object.values(compose.secrets), ...Object.values(compose.configs)]) {
      if (file) await this.add(locate(file), "secret", true);
    }
    for (const included of compose.include) {
      for (const name of included.env_file) await this.add(locate(name), "env", true);
      for (const path of included.path.map(locate)) {
        await this.addCompose(path, dirname(path));
        await this.add(join(dirname(path), ".env"), "env", false);
      }
    }
  }

  async add(named: string, role: SavedFile["role"], expected: boolean): Promise<SavedFile | undefined> {
    if (this.seen.has(named)) return undefined;
    this.seen.add(named);
    const leave = (reason: string): undefined => void (expected && this.leftOut.push({ what: named, reason }));
    const path = await this.onHost(named);
    const { realPath, shape, escapingLink } = await examinePath(path, writablePaths(this.inventory));
    if (escapingLink) return leave(`${escapingLink} is a link that leads out of a container's mount`);
    const isOurs = filesOfOurImage(this.inventory).some((own) => isWithin(path, own) || isWithin(realPath, own));
    if (isOurs) return leave("this program's own password or config");
    if (shape !== "file") return leave(shape === "missing" ? "the file is missing" : "not a regular file");
    if (role !== "compose" && !this.withSecrets) {
      return void this.leftOut.push({ what: named, reason: `secrets is "omit"` });
    }
    const { size, mode, uid, gid } = await disk.stat(realPath);
    if (size > MAX_FILE_BYTES) return leave("larger than 8 MiB");
    if (this.files.length === MAX_FILES) return leave(`the stack names more than ${MAX_FILES} files`);
    const replace = this.homes.some((home) => home !== "/" && isWithin(named, home));
    const file = {
      path,
      role,
      replace,
      mode: (mode ?? 0o600) & 0o777,
      uid: uid ?? 0,
      gid: gid ?? 0,
      content: await disk.readFile(realPath),
    };
    this.files.push(file);
    return file;
  }

  /** Portainer and its like run Compose in a container, so their labels name paths inside that container. */
  async onHost(path: string): Promise<string> {
    const candidates = this.inventory.containers.flatMap(({ Mounts }) => Mounts)
      .filter(({ Source }) => this.inventory.paths.get(Source)?.shape !== "unreachable")
      .filter(({ Source, Destination }) => Source !== "" && Destination !== "/" && isWithin(path, Destination))
      .map(({ Source, Destination }) => join(Source, path.slice(Destination.length)));
    for (const candidate of [path, ...candidates]) {
      if ((await examinePath(candidate, [])).shape !== "missing") return candidate;
    }
    return path;
  }

  private async variablesIn(directory: string): Promise<Map<string, string>> {
    const file = await this.add(join(directory, ".env"), "env", false) ??
      this.files.find(({ path }) => path === join(directory, ".env"));
    return new Map(
      Object.entries(parseEnv(new TextDecoder().decode(file?.content))).map(([name, value]) => [name, value ?? ""]),
    );
  }
}

function interpolate(text: string, variables: Map<string, string>): string {
  return text.replace(
    /\$(?:\{(\w+)(?::?-([^}]*))?\}|(\w+))/g,
    (whole, braced?: string, fallback?: string, bare?: string) =>
      variables.get(braced ?? bare ?? "") || fallback || whole,
  );
}
