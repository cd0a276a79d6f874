import { basename, dirname, join } from "node:path";
import { type InjectedFile, nameOf } from "../docker/containers.ts";
import { BUILT_IN_NETWORKS } from "../docker/resources.ts";
import { makePrivateDirectory } from "../host/files.ts";
import { toRaw, toText } from "../host/raw-path.ts";
import type { Snapshot } from "../kopia/snapshots.ts";
import { marksOfNewPoint } from "../monitoring/alarms/unusual-point.ts";
import { joinTag } from "../points/catalog.ts";
import { DOCKER_CONFIG_DIRECTORY, readDockerConfig } from "../points/docker-config.ts";
import { lastCopiesIn } from "../points/last-copies.ts";
import { kopiaSource, MANIFEST_FILE, ROUND_TYPE, SECRETS_FILE } from "../points/layout.ts";
import { librariesTag } from "../points/libraries.ts";
import { FORMAT, FORMAT_WITHOUT_LIBRARIES, type Manifest, manifestSchema } from "../points/manifest.ts";
import { redactWithServices } from "../points/service-secrets.ts";
import { storedName } from "../points/sidecar.ts";
import { retentionTag } from "../points/unit-retention.ts";
import { sum } from "../quantities.ts";
import { thisMachine } from "../storage/this-machine.ts";
import { requiredContainers } from "../units/order.ts";
import type { Inventory, Unit } from "../units/unit.ts";
import { VERSION } from "../version.ts";
import type { UnitPlan } from "./plan/unit-plan.ts";
import { recordedName } from "./source-records.ts";
import type { UnitRun } from "./unit-run.ts";
import { compareWithEarlier, keepLastCopies, type PointComparison, releaseLastCopies } from "./vanished/comparison.ts";

export interface PointContents extends Pick<Manifest, "sources" | "dumps" | "images" | "left_out"> {
  /** When the sources were frozen. */
  time: Date;
  injected: (InjectedFile & { container: string })[];
}

/** Writes the recipe into `directory`, which already holds the sidecars, and stores it. That commits the point. */
export async function commitRecipe(
  run: UnitRun,
  plan: UnitPlan,
  inventory: Inventory,
  directory: string,
  contents: PointContents,
): Promise<void> {
  const { repository, signal } = run.context;
  const { time } = contents;
  const comparison = await compareWithEarlier(run, plan, inventory, contents.sources);
  const { losses, undecided, disks } = comparison;
  const { format } = await writeRecipe(run, plan, inventory, directory, contents, comparison);

  await keepLastCopies(run, losses);
  const machine = await thisMachine();
  const libraries = libraryRecords(plan);
  const parts = [...contents.sources, ...contents.dumps];
  const marks = await marksOfNewPoint(run.context, {
    unit: plan.unit.name,
    parts: run.store.snapshots.filter(({ tags }) => parts.some(({ part }) => part === tags.part)),
    storedBytes: run.store.uploadedBytes,
    filesReadSince: (saved) => filesReadSince(run, saved),
  }, run.earlier);
  // Kopia may store the recipe and still fail, so only a later run's listing can tell whether these are garbage.
  run.store.commit(parts.map(({ part }) => part));
  const recipe = await run.store.save("Saving the recipe", 0, {
    source: kopiaSource(repository, plan.unit.name, "recipe"),
    tags: {
      type: run.isRound ? ROUND_TYPE : "recipe",
      format: String(format),
      machine: machine.id,
      ...machine.hostname && { hostname: machine.hostname },
      order: String(run.orderAt(time)),
      disks,
      timestamp: time.toISOString(),
      parts: joinTag(parts.map(({ part }) => part)),
      images: joinTag(contents.images.filter(({ stored }) => stored).map(({ id }) => id)),
      ...libraries.length > 0 && { libraries: librariesTag(libraries) },
      size_bytes: String(sum(parts.map(({ size_bytes }) => size_bytes))),
      downtime_ms: String(Math.round(run.outcome.result.downtime_seconds * 1000)),
      consistency: plan.window.consistency,
      ...retentionTag(plan.unit, inventory.images),
      ...marks.tags,
    },
    pins: marks.pins,
    content: { directory, rehash: true },
    signal,
  });
  run.store.commit([recipe.id, ...parts.map(({ part }) => part)]);
  run.undecided = undecided;
  await releaseLastCopies(run, lastCopiesIn(run.earlier), [...losses, ...undecided]);
}

/** What a round or an interrupted backup has read, this one takes from Kopia's cache. Only the rounds were counted. */
function filesReadSince({ store, rounds }: UnitRun, saved: Snapshot[]): number {
  const between = new Set(saved.flatMap((part) => store.savedAfter(part)).map(({ tags }) => tags.backup_id ?? ""));
  return store.hashedFiles + sum(between.values().map((backupId) => rounds?.get(backupId) ?? Infinity));
}

/** Writes the manifest, and the files that it names. */
async function writeRecipe(
  run: UnitRun,
  plan: UnitPlan,
  inventory: Inventory,
  directory: string,
  { time: _time, injected, ...contents }: PointContents,
  { sources, files, vanished }: PointComparison,
): Promise<Manifest> {
  const { unit, settings } = plan;
  const write = (name: string, content: Uint8Array | object): Promise<string> => writeInto(directory, name, content);
  const redactions = unit.containers.map((container) => ({
    name: nameOf(container),
    ...redactWithServices(container),
  }));
  if (settings.secrets === "include") {
    await write(SECRETS_FILE, Object.fromEntries(redactions.map(({ name, secrets }) => [name, secrets])));
  }
  for (const { stored, content } of run.context.config.backup.backup_scope === "full" ? await readDockerConfig() : []) {
    await write(join(DOCKER_CONFIG_DIRECTORY, stored), content);
  }
  const volumes = new Set(unit.containers.flatMap(({ Mounts }) => Mounts.map(({ Name }) => Name)));
  const networks = new Set(unit.containers.flatMap(({ NetworkSettings }) => Object.keys(NetworkSettings.Networks)));
  const libraries = libraryRecords(plan);
  const manifest = manifestSchema.parse(
    {
      format: libraries.length > 0 ? FORMAT : FORMAT_WITHOUT_LIBRARIES,
      program: `kopi-docka ${VERSION}`,
      unit: unit.name,
      kind: unit.kind,
      host: run.context.repository.host,
      backup_id: run.backupId,
      consistency: plan.window.consistency,
      secrets: settings.secrets,
      ...contents,
      sources,
      libraries: libraries.length > 0 ? libraries : undefined,
      vanished,
      containers: await Array.fromAsync(redactions, async ({ name, redacted }) => (
        { name, state: redacted.State.Status, inspect: await write(`${name.slice(0, 240)}_inspect.json`, [redacted]) }
      )),
      outside_containers: outsideContainers(unit, inventory),
      volumes: [...inventory.volumes.values()].filter(({ Name }) => volumes.has(Name)),
      networks: plan.networks.filter(({ Name }) => networks.has(Name) && !BUILT_IN_NETWORKS.includes(Name)),
      files: await Array.fromAsync(files, async ({ content, ...file }, index) => (
        { ...file, stored: await write(`files/${index}/${toText(storedName(toRaw(basename(file.path))))}`, content) }
      )),
      directories: plan.directories.length > 0 ? plan.directories : undefined,
      links: plan.links.length > 0 ? plan.links : undefined,
      copied_files: await Array.fromAsync(injected, async ({ base64, ...file }, index) => (
        { ...file, stored: await write(`copied-files/${index}`, Uint8Array.fromBase64(base64)) }
      )),
    } satisfies Manifest,
  );
  await write(MANIFEST_FILE, manifest);
  return manifest;
}

/** An object is written as JSON. Returns `name`. */
async function writeInto(directory: string, name: string, content: Uint8Array | object): Promise<string> {
  await makePrivateDirectory(dirname(join(directory, name)));
  const bytes = content instanceof Uint8Array
    ? content
    : new TextEncoder().encode(JSON.stringify(content, null, 2) + "\n");
  await Deno.writeFile(join(directory, name), bytes, { mode: 0o600 });
  return name;
}

function libraryRecords({ libraries }: UnitPlan): NonNullable<Manifest["libraries"]> {
  return libraries.map(({ source, library, at }) => (
    { kind: source.kind, name: recordedName(source), key: library.key, at: at || undefined }
  ));
}

/** The containers of other units that this one's require. */
function outsideContainers({ containers }: Unit, inventory: Inventory): Manifest["outside_containers"] {
  const required = new Set(containers.flatMap((each) => requiredContainers(each, inventory.containers)));
  return [...required].filter((other) => !containers.includes(other)).map((other) => ({
    id: other.Id,
    name: nameOf(other),
  }));
}
