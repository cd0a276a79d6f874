// Finds out whether the storage can take a backup, before a container is stopped for one.
import type { FullContext } from "../context.ts";
import { Failure } from "../errors.ts";
import { allFinished } from "../host/concurrency.ts";
import { resetPolicies } from "../kopia/policy.ts";
import type { Repository } from "../kopia/repository.ts";
import { listSnapshots, type Snapshot } from "../kopia/snapshots.ts";
import { roomAt } from "../tree/filesystem.ts";

/** Proves that the storage answers, takes writes and has room. Clears the sources' ignore rules, and lists the snapshots. */
export async function probeStorage(context: FullContext, sources: string[]): Promise<Snapshot[]> {
  const { config, repository, signal } = context;
  await requireRoom(repository);
  const listing = listSnapshots(repository.kopia, signal);
  await allFinished<unknown>([listing, resetPolicies(repository, config.kopia.compression, sources, signal)]).catch(
    (error: unknown) => {
      throw error instanceof AggregateError ? error.errors[0] : error;
    },
  );
  return listing;
}

/** The same in the middle of a run, which changes no source's rules. */
export async function probeStorageAgain({ config, repository, signal }: FullContext): Promise<void> {
  await requireRoom(repository);
  await resetPolicies(repository, config.kopia.compression, [], signal);
}

async function requireRoom({ localPath }: Repository): Promise<void> {
  if (!localPath || await roomAt(localPath) > 0) return;
  throw new Failure(
    `The disk of the repository ${localPath} is full`,
    `Free some room there; "kopi-docka prune" and "kopi-docka repo-maintenance" shrink the repository.`,
  );
}
