// What moving one unit would do, from this host's view and the other's. It changes nothing on either.
import { createHash } from "node:crypto";
import { imageRecords } from "../../backup/images.ts";
import { measureBriefly } from "../../backup/plan/measure.ts";
import type { UnitPlan } from "../../backup/plan/unit-plan.ts";
import { recordedName } from "../../backup/source-records.ts";
import type { Config } from "../../config/schema.ts";
import type { EngineContext } from "../../context.ts";
import { nameOf } from "../../docker/containers.ts";
import { BUILT_IN_NETWORKS } from "../../docker/resources.ts";
import { Failure } from "../../errors.ts";
import { shortHash } from "../../host/state.ts";
import { isUnsettled, moves } from "../../journal/moves.ts";
import { Disks } from "../../points/disks.ts";
import { sum } from "../../quantities.ts";
import { namesOfSource } from "../../restore/choice/named-data.ts";
import { scoped } from "../../tree/exclusion.ts";
import { isOnlyRead, otherUsersOf } from "../../units/data-map.ts";
import { isNamedIn } from "../../units/mounts.ts";
import { requiredContainers } from "../../units/order.ts";
import { unitConfigOf } from "../../units/own-labels.ts";
import type { LeftOut } from "../../units/sources.ts";
import type { Inventory, Source, Unit } from "../../units/unit.ts";
import { planTakedown, type Takedown } from "../members.ts";
import type { Link } from "./link.ts";
import { type Cargo, judgeOverlap } from "./overlap.ts";
import type { Places, UnitOutline } from "./protocol.ts";

export interface MoveOptions extends Places {
  /** All that move in this run. */
  units: string[];
  skipSource: string[];
  /** At most this many, while the unit runs. */
  rounds: number;
}

export interface MovePlan {
  unit: Unit;
  facts: Takedown["facts"];
  places: Places;
  rounds: number;
  take: UnitOutline["sources"];
  cargo: Cargo[];
  /** The names of its other sources. */
  leave: string[];
  /** Those of `skipSource` that name one. */
  skipped: string[];
  withLibraries: boolean;
  /** Whether the other host needs images from the repository that a backup would not store. */
  storesImages: boolean;
  staying: LeftOut[];
  obstacles: Failure[];
  notes: string[];
}

/** Tells whether two hosts say the same of a unit, and not what. */
export function settingsHash(config: Config, unit: string): string | undefined {
  const own = unitConfigOf(config, unit);
  return Object.keys(own).length > 0 ? shortHash(JSON.stringify(own)) : undefined;
}

function sourcesOf({ sources, libraries }: UnitPlan): Source[] {
  return [...sources, ...libraries.map(({ source }) => source)];
}

export function hashOfFile(content: Uint8Array): string {
  return createHash("sha256").update(content).digest("hex");
}

export async function planMove(
  context: EngineContext,
  link: Link,
  inventory: Inventory,
  unit: Unit,
  { units, skipSource, rounds, map, mapCard, ignoreDisk }: MoveOptions,
  earlier: Cargo[],
): Promise<MovePlan> {
  const { backup, facts, hindrances } = await planTakedown(context, inventory, unit);
  const all = sourcesOf(backup);
  const wanted = all.filter((source) => !isNamedIn(skipSource, namesOfSource(source, unit, inventory)));
  const outline = await outlineOf(context, inventory, backup, wanted);
  const places = { map, mapCard, ignoreDisk };
  const there = await link.call("check", { ...places, outline }, context.signal);
  const runs = unit.containers.some(({ State }) => State.Running);
  const landing = wanted.filter((source) => there.take.includes(recordedName(source))).map((source) => (
    { source, overlap: judgeOverlap(source, runs && !isOnlyRead(source, unit, inventory), earlier, map) }
  ));
  const taken = landing.filter(({ overlap }) => typeof overlap !== "string").map(({ source }) => source);
  const shared = taken.map((source) => ({ name: source.name, others: otherUsersOf(source, unit, inventory), source }))
    .filter(({ others, source }) => others.length > 0 && !isOnlyRead(source, unit, inventory));
  const lacking = outline.images.filter(({ id }) => there.lacking.includes(id));
  const outsiders = unit.containers.flatMap((each) => requiredContainers(each, inventory.containers))
    .filter((each) => !unit.containers.includes(each));
  const refusals: [applies: unknown, message: string, hint: string][] = [
    [hindrances.length, `It cannot be stopped for good: ${hindrances.join("; ")}`, "Mend that, then move it."],
    [outsiders.length, `It needs ${outsiders.map(nameOf).join(", ")} of another unit`, "Make them one stack."],
    [backup.settings.secrets === "omit", "Its secrets would not travel", `Set its "secrets" to "include".`],
    [
      backup.settings.images === "none" && lacking.length,
      `The other host cannot get ${lacking.flatMap(({ references }) => references).join(", ")}`,
      `Load or pull that there, or set the unit's "images" to "local".`,
    ],
    [
      (await moves.all()).some((move) => move.unit === unit.name && isUnsettled(move)),
      "An earlier move of it is not settled",
      `Run "kopi-docka resume".`,
    ],
    ...shared.filter(({ others, source }) => !source.library && others.some((other) => units.includes(other))).map((
      { name, others },
    ): [true, string, string] => [
      true,
      `It shares ${name} with ${others.join(", ")}, and units move one after the other`,
      "Stop the others, move this one, and then move them with --skip-source.",
    ]),
  ];
  return {
    unit,
    facts,
    places,
    rounds,
    take: outline.sources.filter(({ name }) => taken.some((source) => recordedName(source) === name)),
    cargo: taken.map((source) => ({ unit: unit.name, source })),
    leave: all.filter((source) => !taken.includes(source)).map(recordedName),
    skipped: skipSource.filter((name) =>
      all.some((source) => isNamedIn([name], namesOfSource(source, unit, inventory)))
    ),
    withLibraries: taken.some(({ library }) => library),
    storesImages: lacking.some(({ digests }) => digests.length > 0),
    staying: [
      ...backup.leftOut,
      ...backup.elsewhere.map((what) => ({ what, reason: "it is another unit's" })),
      ...backup.settings.exclude_patterns.map((what) => ({ what, reason: "exclude_patterns names it" })),
    ],
    obstacles: [
      ...backup.obstacles,
      ...refusals.filter(([applies]) => applies).map(([, message, hint]) => new Failure(message, hint)),
      ...landing.flatMap(({ overlap }) => overlap instanceof Failure ? overlap : []),
      ...there.obstacles.map(({ message, hint }) => new Failure(message, hint)),
    ],
    notes: [
      ...shared.map(({ name, others }) => `${others.join(", ")} will go on with this host's copy of ${name}`),
      ...landing.flatMap(({ source, overlap }) =>
        typeof overlap === "string" ? `${source.name} travels with ${overlap}` : []
      ),
      ...there.notes,
    ],
  };
}

async function outlineOf(
  { config }: EngineContext,
  inventory: Inventory,
  { unit, settings, networks, files }: UnitPlan,
  sources: Source[],
): Promise<UnitOutline> {
  const { containers } = unit;
  const disks = await Disks.read(inventory.mounts, inventory.pools);
  const mounted = new Set(containers.flatMap(({ Mounts }) => Mounts.map(({ Name }) => Name)));
  const joined = new Set(containers.flatMap(({ NetworkSettings }) => Object.keys(NetworkSettings.Networks)));
  const sizeOf = async ({ path, shape, without }: Source): Promise<number> => {
    if (!path) return 0;
    const { root, scope } = scoped(path, shape, { without, exclude_patterns: settings.exclude_patterns });
    return (await measureBriefly(root, scope)).size;
  };
  return {
    unit: unit.name,
    containers,
    volumes: [...inventory.volumes.values()].filter(({ Name }) => mounted.has(Name)),
    networks: networks.filter(({ Name }) => joined.has(Name) && !BUILT_IN_NETWORKS.includes(Name)),
    images: imageRecords(unit, inventory),
    files: files.map(({ path, content, incidental = false }) => ({ path, sha256: hashOfFile(content), incidental })),
    sources: await Array.fromAsync(sources, async (source) => ({
      kind: source.kind,
      name: recordedName(source),
      size_bytes: await sizeOf(source),
      isCommon: Boolean(source.library) || isOnlyRead(source, unit, inventory),
      disk: source.path === undefined ? undefined : disks.under(source.path),
    })),
    settings: settingsHash(config, unit.name),
  };
}

export function sizeOfMove({ take }: MovePlan): number {
  return sum(take.map(({ size_bytes }) => size_bytes));
}
