// Goes back to before an update that succeeded at the time.
import { forgetUpdate } from "../../change/update/conclude.ts";
import { pointBefore, undoableUpdates } from "../../change/update/holds.ts";
import { noteFailedImages, type UpdateRecord } from "../../change/update/record.ts";
import { Failure } from "../../errors.ts";
import { listPoints } from "../../points/catalog.ts";
import type { Invocation } from "../invocation.ts";
import { type PointsListener, type RestoredPoints, restorePoints } from "../restore/restore-points.ts";

export interface UndoUpdateRequest {
  /** With none, the unit that was updated last, or with `all`, every unit that has an update to undo. */
  units: string[];
  all?: boolean;
  yes?: boolean;
  dryRun?: boolean;
  stopOthers?: boolean;
  /** As for a restore. */
  plan?: string;
  wait?: boolean;
}

/** A restore of each update's point, with its plan and its question. The images that it leaves are not tried again. */
export async function undoUpdate(
  invocation: Invocation,
  request: UndoUpdateRequest,
  listener: PointsListener = {},
): Promise<RestoredPoints> {
  if (!request.dryRun) await invocation.lock(request.wait);
  const context = await invocation.withEngineAndRepository();
  const { repository, signal } = context;
  const records = chooseUpdates(await undoableUpdates(context), request);
  const knownPoints = await listPoints(repository, signal);
  const points = records.map((record) => pointBefore(record, repository.host, knownPoints));
  const { yes, dryRun, stopOthers, plan } = request;
  const options = { yes, dryRun, stopOthers, plan, knownPoints, start: true };
  const restored = await restorePoints(
    invocation,
    context,
    points,
    { ...options, adapt: (recipe) => recipe },
    listener,
  );
  for (const record of records) {
    if (!restored.units.some(({ result, dataInPlace }) => result.unit === record.unit && dataInPlace)) continue;
    await noteFailedImages(record.unit, record.images);
    await forgetUpdate(context, record);
  }
  return restored;
}

function chooseUpdates(held: UpdateRecord[], { units, all }: UndoUpdateRequest): UpdateRecord[] {
  const hint = `An update is held for update.keep_days days. "kopi-docka restore --at" takes any other point.`;
  const names = units.length > 0 ? units : (all ? held : held.slice(-1)).map(({ unit }) => unit);
  if (names.length === 0) throw new Failure("There is no update to undo", hint);
  return [...new Set(names)].map((name) => {
    const record = held.findLast(({ unit }) => unit === name);
    if (!record) throw new Failure(`There is no update of "${name}" to undo`, hint);
    return record;
  });
}
