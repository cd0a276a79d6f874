// Remembers the answers that take `status` longest, for a front end that asks again and again.
import { sizeOfReplaced } from "../../journal/replaced/records.ts";
import type { Replaced } from "../../journal/state.ts";
import type { Repository } from "../../kopia/repository.ts";
import { listPoints } from "../../points/catalog.ts";
import type { RestorePoint } from "../../points/restore-point.ts";
import type { SlowFacts } from "../status.ts";
import type { RunRecords } from "./run-records.ts";

/** Another host's backup is noticed by time alone. Up to the second age, the old list serves while a new one is read. */
const AGE_MS = { fresh: 60_000, usable: 300_000, failed: 10_000 };

interface Listing {
  points: Promise<RestorePoint[]>;
  /** Which runs of this host had ended when it began. */
  after: string;
  endedAt?: number;
  hasFailed?: boolean;
  next?: Listing;
}

export class RememberedFacts implements SlowFacts {
  private readonly listings = new Map<string, Listing>();
  private readonly sizes = new Map<string, number>();

  constructor(private readonly runs: RunRecords) {}

  /** Never from before the end of a run on this host. Callers must not change the list. */
  async points(repository: Repository, signal: AbortSignal): Promise<RestorePoint[]> {
    const ended = (await this.runs.feeds()).filter(({ running, dry_run }) => !running && !dry_run);
    const after = ended.map(({ id }) => id).join();
    const key = repository.kopia.connection.configFile;
    let listing = this.listings.get(key);
    if (listing?.next && (listing.next.endedAt !== undefined || ageOf(listing) > AGE_MS.usable)) listing = listing.next;
    if (listing?.after !== after || ageOf(listing) > AGE_MS[listing.hasFailed ? "failed" : "usable"]) {
      listing = beginListing(repository, signal, after);
    }
    if (ageOf(listing) > AGE_MS.fresh) listing.next ??= beginListing(repository, signal, after);
    this.listings.set(key, listing);
    return await listing.points;
  }

  async sizeOfReplaced(record: Replaced): Promise<number> {
    const key = JSON.stringify([record.id, record.undone, record.expired]);
    const size = this.sizes.get(key) ?? await sizeOfReplaced(record);
    // A restore that goes on is still moving data there.
    if (!(await this.runs.feeds()).some(({ running }) => running)) this.sizes.set(key, size);
    return size;
  }
}

function beginListing(repository: Repository, signal: AbortSignal, after: string): Listing {
  const listing: Listing = { points: listPoints(repository, signal), after };
  // Whoever awaits `points` gets the error.
  listing.points.catch(() => listing.hasFailed = true).then(() => listing.endedAt = Date.now());
  return listing;
}

function ageOf({ endedAt }: Listing): number {
  return endedAt === undefined ? 0 : Math.abs(Date.now() - endedAt);
}
