// Asks Compose what a stack's files say, and whether that is what runs.
import { resolve } from "node:path";
import { z } from "zod";
import type { EngineContext } from "../../context.ts";
import { type Container, nameOf, stringMap } from "../../docker/containers.ts";
import type { Image } from "../../docker/resources.ts";
import { Failure } from "../../errors.ts";
import { exists, parseJson } from "../../host/files.ts";
import { findProgram, runProgram } from "../../host/process.ts";
import { splitVariable } from "../../points/redaction.ts";
import { requiredContainers } from "../../units/order.ts";
import { type Inventory, isOneOff, ownLabel, PROJECT_LABEL, serviceOf, type Unit } from "../../units/unit.ts";
import { type Command, engineEnvironment } from "./command.ts";

const BY_COMMAND = `To apply the change in another way, pass "-- COMMAND".`;
const NOTHING_NEW = ["--detach", "--no-build", "--pull=never"];

const projectSchema = z.object({
  services: z.record(
    z.string(),
    z.object({
      image: z.string().optional(),
      build: z.unknown().optional(),
      pull_policy: z.string().optional(),
      profiles: z.array(z.string()).optional(),
      command: z.array(z.string()).nullish(),
      environment: z.record(z.string(), z.string().nullable()).nullish(),
      labels: stringMap,
      volumes: z.array(z.object({ type: z.string(), source: z.string().optional(), target: z.string() })).nullish(),
    }),
  ),
});

export type Service = z.output<typeof projectSchema>["services"][string];

/** The containers of a stack that were made from one set of files. Most stacks have one. */
export interface ComposeProject {
  containers: Container[];
  services: Map<string, Service>;
  /** Compose, with the stack's name and files. */
  words: string[];
  cwd: string;
  /** The services whose files say something else than what runs. */
  drifted: string[];
}

export async function readProjects(
  context: EngineContext,
  unit: Unit,
  inventory: Inventory,
): Promise<ComposeProject[]> {
  const compose = await findCompose(context);
  const labelsOf = (container: Container): string[] =>
    ["working_dir", "config_files", "environment_file"].map((key) =>
      ownLabel(container, `${PROJECT_LABEL}.${key}`, inventory.images) ?? ""
    );
  const groups = Map.groupBy(unit.containers.filter((each) => !isOneOff(each)), (each) => labelsOf(each).join("\0"));
  const inUse = groups.entries().filter(([, containers]) => containers.some(({ State }) => State.Running));
  return await Array.fromAsync(inUse, async ([key, containers]) => {
    const [cwd = "", files = "", variables = ""] = key.split("\0");
    const pathsIn = (list: string): string[] => list.split(",").filter(Boolean).map((path) => resolve(cwd, path));
    if (!cwd || !files) throw new Failure("Its containers do not say which Compose files they come from", BY_COMMAND);
    for (const path of [cwd, ...pathsIn(files), ...pathsIn(variables)]) {
      if (!await exists(path)) throw new Failure(`Compose needs ${path}, which is not on this host`, BY_COMMAND);
    }
    const words = [
      ...compose,
      ...["--ansi=never", `--project-name=${unit.name}`, `--project-directory=${cwd}`],
      ...pathsIn(files).map((path) => `--file=${path}`),
      ...pathsIn(variables).map((path) => `--env-file=${path}`),
    ];
    const text = (await ask(context, { words, cwd }, "--profile=*", "config", "--format=json")).stdout;
    const { services } = parseJson(text, projectSchema, "Compose's answer", "Install a newer Compose.");
    const project = { containers, services: new Map(Object.entries(services)), words, cwd };
    return { ...project, drifted: await findDrift(context, project, inventory) };
  });
}

/**
 * `up` for the services that run, which also runs those that they depend on. One that was scaled by hand stays so.
 * `withNew` adds those that the files have gained.
 */
export function upCommand({ containers, services, words, cwd }: ComposeProject, withNew: Unit | undefined): Command {
  const running = Map.groupBy(containers.filter(({ State }) => State.Running), (each) => serviceOf(each) ?? "");
  const scales = running.entries().filter(([name, own]) => services.has(name) && own.length > 1)
    .map(([name, own]) => `--scale=${name}=${own.length}`);
  const isNew = (name: string, { profiles = [] }: Service): boolean =>
    profiles.length === 0 && withNew?.containers.every((each) => serviceOf(each) !== name) === true;
  const names = services.entries().filter(([name, service]) => running.has(name) || isNew(name, service));
  return { title: "Compose", cwd, words: [...words, "up", ...NOTHING_NEW, ...scales, ...names.map(([name]) => name)] };
}

/** Those that `up` will have running: the ones that run, and the jobs and others that they depend on. */
export function broughtUp(containers: Container[]): Container[] {
  const up = new Set(containers.filter(({ State }) => State.Running));
  for (const { Config } of up) { // Grows while it is walked.
    const needed = (Config.Labels["com.docker.compose.depends_on"] ?? "").split(",").map((each) => each.split(":")[0]);
    containers.filter((each) => needed.includes(serviceOf(each))).forEach((each) => up.add(each));
  }
  return [...up];
}

async function findCompose({ signal }: EngineContext): Promise<string[]> {
  for (const [program = "", ...args] of [["docker", "compose"], ["docker-compose"]]) {
    const answer = findProgram(program) && await runProgram(program, [...args, "version", "--short"], { signal });
    if (answer && answer.code === 0 && !/^v?1\./.test(answer.stdout)) return [program, ...args];
  }
  throw new Failure(
    "A stack is updated by Compose 2 or later, which is not installed",
    `Install the package docker-compose-plugin. ${BY_COMMAND}`,
  );
}

/**
 * Compose stamps each container with a hash of its settings. The hash that it prints differs from that for a service
 * that names another's namespace or volumes, and in some versions for one with an `env_file`. So a dry run decides.
 */
async function findDrift(
  context: EngineContext,
  project: Omit<ComposeProject, "drifted">,
  { images }: Inventory,
): Promise<string[]> {
  const { containers, services } = project;
  const printed = (await ask(context, project, "--profile=*", "config", "--hash=*")).stdout.split("\n");
  const nameFor = (container: Container): string => serviceOf(container) ?? "";
  const suspects = broughtUp(containers).filter((each) =>
    (each.State.Running || services.has(nameFor(each))) &&
    !printed.includes(`${nameFor(each)} ${each.Config.Labels["com.docker.compose.config-hash"]}`)
  );
  const known = [...new Set(suspects.map(nameFor))].filter((name) => services.has(name));
  const tried = known.length > 0 &&
    await ask(context, project, "--dry-run", "up", ...NOTHING_NEW, "--no-deps", ...known)
      .then(
        ({ stdout, stderr }) => (stdout + stderr).split("\n").map((line) => line.trim().split(/\s+/)),
        () => undefined,
      );
  context.signal.throwIfAborted();
  // A dry run also fails for an image that the files name anew, and that is a drift.
  const isKept = (container: Container): boolean =>
    Array.isArray(tried) && services.has(nameFor(container)) &&
      !tried.some((words) => words.includes(nameOf(container)) && words.includes("Recreate")) ||
    requiredContainers(container, containers).length > 0 &&
      looksAs(container, services.get(nameFor(container)), images.get(container.Image));
  return [...new Set(suspects.filter((each) => !isKept(each)).map(nameFor))];
}

/** The stamp of such a guest covers its owner's id, which a restore changes. Then only its main settings can tell. */
function looksAs(
  { Config, HostConfig, Mounts }: Container,
  service: Service | undefined,
  image: Image | undefined,
): boolean {
  if (!service || service.image !== undefined && service.image !== Config.Image) return false;
  // Compose prints a dollar sign doubled.
  const isSame = (printed: string, actual: unknown): boolean =>
    [printed, printed.replaceAll("$$", "$")].some((each) => each === actual);
  const volumes = (service.volumes ?? []).filter(({ type }) => type !== "tmpfs");
  const declared = [
    ...HostConfig.Binds.map((bind) => bind.split(":")[1]),
    ...(HostConfig.Mounts ?? []).filter(({ Source = "" }) => Source && !/^[0-9a-f]{64}$/.test(Source)).map((
      { Target },
    ) => Target),
  ];
  const hasMore =
    declared.some((path) => !volumes.some(({ target }) => target === path) && !path?.startsWith("/run/secrets/")) ||
    Config.Env?.some((each) =>
      !image?.Config?.Env.includes(each) && !Object.hasOwn(service.environment ?? {}, splitVariable(each)[0])
    );
  return !hasMore &&
    Object.entries(service.environment ?? {}).every(([name, value]) =>
      value === null || Config.Env?.some((each) => isSame(`${name}=${value}`, each))
    ) &&
    Object.entries(service.labels).every(([name, value]) => isSame(value, Config.Labels[name])) &&
    (!service.command || isSame(JSON.stringify(service.command), JSON.stringify(Config.Cmd))) &&
    volumes.every(({ type, source, target }) =>
      Mounts.some(({ Source, Destination }) => Destination === target && (type !== "bind" || Source === source))
    );
}

async function ask(
  context: EngineContext,
  { words: [program = "", ...args], cwd }: Pick<ComposeProject, "words" | "cwd">,
  ...question: string[]
): Promise<{ stdout: string; stderr: string }> {
  const options = { cwd, env: engineEnvironment(context), signal: context.signal };
  const answer = await runProgram(program, [...args, ...question], options);
  if (answer.code === 0) return answer;
  const reason = answer.stderr.trim().split("\n").at(-1);
  throw new Failure(`Compose cannot read the stack's files: ${reason}`, `Run "docker compose config" in ${cwd}.`);
}
