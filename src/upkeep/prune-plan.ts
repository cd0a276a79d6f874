// Decides which points, images and saved libraries a prune keeps, and why.
import type { Repository } from "../kopia/repository.ts";
import type { Snapshot } from "../kopia/snapshots.ts";
import { heldByAlarms } from "../points/alarm.ts";
import { lastCopiesIn } from "../points/last-copies.ts";
import { LEGACY_FORMAT } from "../points/legacy/points.ts";
import {
  dataPartsOf,
  innerPartOf,
  librarySnapshotsOf,
  savedLibrariesIn,
  snapshotsOfLibrary,
} from "../points/libraries.ts";
import { machineOf, splitWriterId } from "../points/lineage.ts";
import { FORMAT } from "../points/manifest.ts";
import { inOrderMade } from "../points/order.ts";
import { keepPins } from "../points/pins.ts";
import type { RestorePoint } from "../points/restore-point.ts";
import { type Moment, planRetention, type Retention } from "../points/retention.ts";
import { type OwnRetention, planUnitRetention } from "../points/unit-retention.ts";
import { DAY_MS } from "../quantities.ts";
import type { Machine } from "../storage/this-machine.ts";
import { findNamesakes } from "./machines.ts";

/** An image is stored before the recipe that names it. */
const IMAGE_GRACE_MS = DAY_MS;

export interface PruneRequest {
  retention: Retention;
  /** What each unit sets for itself. Without it, `retention` holds for all. */
  ownRetention?: (unit: string) => OwnRetention;
  /** The units to thin out. Every point of the others stays. */
  units: string[];
  /** The Python tool's points count like ours. */
  legacy?: boolean;
  /** Retention keeps nothing: only pins do. */
  all?: boolean;
  /** The `part` tags of snapshots that the undo of a restore may need. */
  heldForUndo?: Set<string>;
}

export interface PruneVerdict {
  point: RestorePoint;
  /** Why it stays. None: it goes. */
  reasons: string[];
}

export interface PrunePlan {
  /** For each point of this host, in the order made. */
  verdicts: PruneVerdict[];
  /** Stored images that no point needs any more. */
  images: Snapshot[];
  /** The snapshots of libraries that no point needs any more, each record before its data. */
  libraries: Snapshot[];
  /** Other live machines with this hostname. */
  rivals: string[];
}

type Identity = Pick<Repository, "user" | "host">;

export function planPrune(
  identity: Identity,
  { points, snapshots }: { points: RestorePoint[]; snapshots: Snapshot[] },
  request: PruneRequest,
  machine: Machine,
  moment: Moment,
): PrunePlan {
  const own = inOrderMade(points.filter(({ host }) => host === identity.host), moment.now);
  const namesakes = findNamesakes(own, machine, moment.now);
  const exemption = (point: RestorePoint): string | undefined => {
    const { format, recipe, unit } = point;
    if (format === LEGACY_FORMAT && !request.legacy) return "written by the Python tool";
    if (!(format <= FORMAT)) return "written by a newer kopi-docka";
    if (format !== LEGACY_FORMAT && recipe.source.userName !== identity.user) return "written by another user";
    const writer = machineOf(point) ?? "";
    if (writer && splitWriterId(writer).engine !== splitWriterId(machine.id).engine) return "of another engine";
    if (namesakes.protected.has(writer)) return "written by another machine with this hostname";
    return request.units.includes(unit) ? undefined : "its unit is not being pruned";
  };
  const byUnit = Map.groupBy(own.filter((point) => !exemption(point)), ({ unit }) => unit);
  const { retention, ownRetention } = request;
  const kept = new Map(
    request.all
      ? []
      : byUnit.entries().flatMap(([unit, each]) =>
        ownRetention
          ? planUnitRetention(each, retention, ownRetention(unit), moment)
          : planRetention(each, retention, moment)
      ),
  );
  const held = heldByAlarms(own);
  const verdicts = own.map((point) => {
    const reason = exemption(point) ?? (request.all && point.pinned ? "pinned" : undefined);
    const lastCopies = lastCopiesIn([point]).map(({ name }) => `the last copy of ${name}`);
    const undo = isHeldForUndo(point, request) ? ["an undo may need it"] : [];
    const alarm = held.has(point) ? [`from before the alarm of ${held.get(point)}`] : [];
    return { point, reasons: [...reason ? [reason] : kept.get(point) ?? [], ...lastCopies, ...undo, ...alarm] };
  });
  const hasNewerFormat = own.some(({ format }) => !(format <= FORMAT));
  const mayNeedAnyImage = namesakes.mayBeRunning || hasNewerFormat;
  const images = mayNeedAnyImage ? [] : unneededImages(storedImages(identity, snapshots), verdicts, moment.now);
  const libraries = hasNewerFormat ? [] : unneededLibraries(identity, snapshots, verdicts, namesakes.protected);
  return { verdicts, images, libraries, rivals: namesakes.twins };
}

function isHeldForUndo(point: RestorePoint, { heldForUndo }: PruneRequest): boolean {
  return dataPartsOf(point).some(({ tags: { part = "" } }) =>
    [part, innerPartOf(part)].some((id) => heldForUndo?.has(id))
  );
}

function unneededLibraries(
  { user, host }: Identity,
  snapshots: Snapshot[],
  verdicts: PruneVerdict[],
  otherMachines: Set<string>,
): Snapshot[] {
  const staying = verdicts.filter(({ reasons }) => reasons.length > 0);
  const needed = new Set(staying.flatMap(({ point }) => librarySnapshotsOf(point)).map(({ tags }) => tags.part));
  return savedLibrariesIn(snapshots).filter((saved) => {
    const { source, tags } = saved.record;
    return source.host === host && source.userName === user && !otherMachines.has(tags.machine ?? "") &&
      !needed.has(tags.part) && snapshotsOfLibrary(saved).every((each) => keepPins(each).length === 0);
  }).flatMap(snapshotsOfLibrary);
}

export function storedImages({ user, host }: Identity, snapshots: Snapshot[]): Snapshot[] {
  return snapshots.filter(({ tags, source }) =>
    tags.type === "image" && tags.image_id && source.host === host && source.userName === user
  );
}

function unneededImages(images: Snapshot[], verdicts: PruneVerdict[], now: Date): Snapshot[] {
  const imagesOf = (stays: boolean): Set<string | undefined> =>
    new Set(verdicts.filter(({ reasons }) => (reasons.length > 0) === stays).flatMap(({ point }) => point.images));
  const [needed, released] = [imagesOf(true), imagesOf(false)];
  return images.filter((image) =>
    !needed.has(image.tags.image_id) && keepPins(image).length === 0 &&
    (released.has(image.tags.image_id) || now.getTime() - Date.parse(image.endTime) > IMAGE_GRACE_MS)
  );
}

export function expiredPoints({ verdicts }: PrunePlan): RestorePoint[] {
  return verdicts.filter(({ reasons }) => reasons.length === 0).map(({ point }) => point);
}
