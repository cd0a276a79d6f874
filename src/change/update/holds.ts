// Keeps what an update's undo needs: its point from retention, and the old images from "docker image prune".
import type { FullContext } from "../../context.ts";
import { type Docker, DockerError } from "../../docker/client.ts";
import { OWN_CONTAINER_LABEL, removeContainer } from "../../docker/containers.ts";
import { inspectImage, tagImage } from "../../docker/resources.ts";
import { Failure } from "../../errors.ts";
import { changePins } from "../../kopia/snapshots.ts";
import { listPoints } from "../../points/catalog.ts";
import { UPDATE_PIN } from "../../points/pins.ts";
import { type RestorePoint, snapshotsOf } from "../../points/restore-point.ts";
import { DAY_MS } from "../../quantities.ts";
import { type UpdateRecord, updates } from "./record.ts";

const HELD = "kopi-docka-held";

/** A tag keeps an image from a plain prune. From `prune --all`, only a container does; ours is never started. */
export async function holdOldImages(docker: Docker, { id, held }: UpdateRecord): Promise<void> {
  for (const [index, image] of held.entries()) {
    const inherited = Object.keys((await inspectImage(docker, image))?.Config?.Labels ?? {});
    const Labels = { ...Object.fromEntries(inherited.map((label) => [label, ""])), [OWN_CONTAINER_LABEL]: "held" };
    await tagImage(docker, image, `${HELD}:${id}-${index}`);
    await docker.send("POST", "/containers/create", {
      query: { name: `${HELD}-${id}-${index}` },
      json: { Image: image, Entrypoint: ["/never-started"], Labels, HostConfig: { NetworkMode: "none" } },
    });
  }
}

/** The engine deletes an image with its last tag, unless a container uses it. */
export async function releaseOldImages(docker: Docker, { id, held }: UpdateRecord): Promise<void> {
  for (const index of held.keys()) {
    await removeContainer(docker, `${HELD}-${id}-${index}`, { anonymousVolumes: true });
    await docker.send("DELETE", `/images/${HELD}:${id}-${index}`).catch((error: unknown) => {
      if (!(error instanceof DockerError && [404, 409].includes(error.status))) throw error;
    });
  }
}

export function pointBefore({ unit, backup_id }: UpdateRecord, host: string, points: RestorePoint[]): RestorePoint {
  const point = points.find((each) => each.host === host && each.unit === unit && each.backupId === backup_id);
  if (point) return point;
  throw new Failure(
    `The repository no longer has the point ${backup_id}, from before the update of ${unit}`,
    `Restore another with "kopi-docka restore --unit ${unit} --at ID".`,
  );
}

export async function pinPoint({ repository, signal }: FullContext, record: UpdateRecord): Promise<void> {
  const point = pointBefore(record, repository.host, await listPoints(repository, signal));
  await changePins(repository.kopia, snapshotsOf(point), { add: [UPDATE_PIN] }, signal);
}

/** Leaves the point to retention and the images to a prune, and forgets the update. */
export async function letGo({ docker, repository, signal }: FullContext, record: UpdateRecord): Promise<void> {
  // A move takes the point to another host, with its pin.
  const points = (await listPoints(repository, signal)).filter(({ unit, backupId }) =>
    unit === record.unit && backupId === record.backup_id
  );
  await changePins(repository.kopia, points.flatMap(snapshotsOf), { remove: [UPDATE_PIN] }, signal);
  await releaseOldImages(docker, record);
  await updates.remove(record);
}

export function heldUntil({ time }: UpdateRecord, keepDays: number): Date {
  return new Date(Date.parse(time) + keepDays * DAY_MS);
}

/** The updates of this config and engine that can be undone, oldest first. */
export async function undoableUpdates({ config, docker }: Omit<FullContext, "repository">): Promise<UpdateRecord[]> {
  return (await updates.all()).filter((each) =>
    each.phase === "done" && each.config === config.path && each.socket === docker.socket
  );
}

export async function expireUpdates(context: FullContext): Promise<void> {
  for (const record of await undoableUpdates(context)) {
    if (heldUntil(record, context.config.update.keep_days) > new Date()) continue;
    await letGo(context, record);
    context.reporter.info(`The update of ${record.unit} on ${record.time.slice(0, 10)} can no longer be undone`);
  }
}
