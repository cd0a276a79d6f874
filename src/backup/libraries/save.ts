// Saves a library, live and once, after the points that need it are committed.
import { join } from "node:path";
import type { FullContext } from "../../context.ts";
import { Failure } from "../../errors.ts";
import { deadline } from "../../host/concurrency.ts";
import { writeJson } from "../../host/files.ts";
import { probeMount } from "../../host/guard/probe.ts";
import type { Journal } from "../../journal/journal.ts";
import { scratchDirectory } from "../../journal/scratch.ts";
import { holdVolume } from "../../journal/volume-holder.ts";
import { WindowGate } from "../../journal/window/gate.ts";
import { Disks, disksTag } from "../../points/disks.ts";
import { asShrunk, type SavedPart } from "../../points/last-copies.ts";
import { LIBRARY_FILE, librarySource } from "../../points/layout.ts";
import { FORMAT, libraryRecordSchema, type SourceRecord } from "../../points/manifest.ts";
import { thisMachine } from "../../storage/this-machine.ts";
import { scoped } from "../../tree/exclusion.ts";
import type { Library } from "../../units/libraries.ts";
import type { UnitOutcome } from "../../units/outcome.ts";
import { settingsOf } from "../../units/settings.ts";
import { examinePath, writablePaths } from "../../units/survey.ts";
import type { Inventory, Source } from "../../units/unit.ts";
import { VERSION } from "../../version.ts";
import { CaptureUnsuitable } from "../capture/capture.ts";
import { directCapture } from "../capture/direct.ts";
import { streamCapture } from "../capture/stream.ts";
import type { PartStore } from "../part-store.ts";
import { chooseCapture, type PlannedSource } from "../plan/capture-choice.ts";
import { type CapturedSource, leftOutSockets, sourceRecord } from "../source-records.ts";
import { keepLastCopies, releaseLastCopies } from "../vanished/comparison.ts";

export interface LibraryRun {
  context: FullContext;
  journal: Journal;
  inventory: Inventory;
  store: PartStore;
  outcome: UnitOutcome;
  backupId: string;
  order: number;
  /** What its units' earlier points hold of it. */
  earlier: SavedPart[];
}

/** How a library is read. Undefined if its path does not exist. */
export async function planLibrary(
  { config }: Pick<FullContext, "config">,
  source: Source,
  inventory: Inventory,
): Promise<PlannedSource | undefined> {
  // Nothing is frozen, and a tar would be read and stored whole every night.
  const settings = settingsOf({ name: "", containers: [] }, config);
  const planned = await chooseCapture(source, { ...settings, format: "directory", capture: "direct" }, inventory);
  return planned?.capture === "direct" ? { ...planned, reason: "it is read while the containers run" } : planned;
}

export async function saveLibrary(run: LibraryRun, library: Library): Promise<void> {
  const { context, store, outcome, inventory, earlier } = run;
  const source = await examine(run, library.source);
  await using scratch = await scratchDirectory();
  const time = new Date();
  const attempt = (): Promise<CapturedSource> => capture(run, library, source, scratch.path);
  const captured = await attempt().catch((error: unknown) => {
    if (!(error instanceof CaptureUnsuitable)) throw error;
    outcome.warn(`${error.message}; trying again`);
    return attempt();
  });

  // In a container, a directory that is passed in looks like a mount, and is no disk of the host's.
  const disks = await Disks.read(
    inventory.mounts.filter(({ root }) => !inventory.ownContainer || root === "/"),
    inventory.pools,
  );
  const record: SourceRecord = {
    ...sourceRecord(captured, library.exclude_patterns),
    ...source.path &&
      {
        disk: disks.under(source.path),
        unmounted: disks.expectedUnder(source.path),
        branches: disks.branchesUnder(source.path),
      },
  };
  const program = `kopi-docka ${VERSION}`;
  await writeJson(
    join(scratch.path, LIBRARY_FILE),
    libraryRecordSchema.parse({ format: FORMAT, program, source: record }),
  );
  const lastCopies = earlier.flatMap((saved) => asShrunk(saved, record.size_bytes) ?? []);
  await keepLastCopies(run, lastCopies);
  // Kopia may store the record and still fail, so only a later run's listing can tell whether this is garbage.
  store.commit([record.part]);
  const committed = await store.save("Saving the library's record", 0, {
    source: librarySource(context.repository, library.key, "record"),
    tags: {
      type: "library",
      format: String(FORMAT),
      library_name: record.name,
      machine: (await thisMachine()).id,
      order: String(run.order),
      timestamp: time.toISOString(),
      parts: record.part,
      disks: disksTag([{ ...record, behind: source.path && disks.behind(source.path) }]),
    },
    content: { directory: scratch.path, rehash: true },
    signal: context.signal,
  });
  store.commit([committed.id, record.part]);
  Object.assign(outcome.result, {
    backup_id: run.backupId,
    consistency: "live",
    size_bytes: record.size_bytes,
    left_out: leftOutSockets(captured),
  });
  await releaseLastCopies(run, earlier, lastCopies);
  await captured.onCommitted?.();
}

/** The survey did not wait for its mount, and has not seen a library that is only a directory in a mount. */
async function examine({ context, inventory }: LibraryRun, source: Source): Promise<PlannedSource> {
  const fault = source.kind === "volume" && inventory.faults.get(source.name);
  if (fault) throw fault;
  const facts = source.path === undefined ? undefined : await examinePath(source.path, writablePaths(inventory));
  if (facts && facts.realPath !== source.path) {
    throw new Failure(`${source.name} leads through a link`, "Name the link's target in libraries.");
  }
  const shape = facts?.shape ?? source.shape;
  const planned = (shape === "directory" || shape === "file") &&
    await planLibrary(context, { ...source, shape }, inventory);
  if (planned) return planned;
  throw new Failure(`${source.name} does not exist`, "Put the path back, or take it out of libraries.");
}

async function capture(
  { context, journal, store }: LibraryRun,
  { key, exclude_patterns }: Library,
  source: PlannedSource,
  recipeDirectory: string,
): Promise<CapturedSource> {
  const { docker, reporter, repository, config } = context;
  const seconds = config.backup.task_timeout;
  const late = (): Failure =>
    new Failure(`Saving ${source.name} took longer than ${seconds} s`, "Raise backup.task_timeout, or set it to 0.");
  using limit = deadline(seconds, late, context.signal);
  const step = { signal: limit.signal, pace: new WindowGate().pace(limit.signal, false) };
  await using held = source.access === "holder" ? await holdVolume(docker, journal, source.name) : undefined;
  const place = scoped(held?.path ?? source.path ?? source.name, source.shape, { ...source, exclude_patterns });
  const kopiaSource = librarySource(repository, key, "data");
  const task = { ...place, source, recipeDirectory, store, journal, docker, reporter, kopiaSource, still: false };
  if (source.access !== "archive") await probeMount(task.root);
  await using reading = source.capture === "stream" ? streamCapture(task) : directCapture(task);
  await reading.freeze?.(step);
  return { source, ...await reading.finish(step) };
}
