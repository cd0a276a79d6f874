// What the journal and the records of replaced data hold on disk.
import { z } from "zod";
import { containerSchema, restartPolicySchema } from "../docker/containers.ts";
import { memberSchema } from "../docker/lifecycle.ts";
import { networkSchema } from "../docker/resources.ts";
import { storedEntrySchema } from "../kopia/snapshots.ts";
import { metadataSchema } from "../points/sidecar.ts";
import { OWN_SNAPSHOT } from "../tree/zfs.ts";

/** Format 1 is format 2 without its optional fields. */
export const JOURNAL_FORMAT = 2;
/** What a journal is marked with while a member has a controller. An earlier release would make its container itself. */
export const CONTROLLERS_FORMAT = 3;

const windowSchema = z.object({
  unit: z.string(),
  /** Who ran when the window opened. */
  members: z.array(memberSchema),
  stopSeconds: z.number(),
  startSeconds: z.number(),
  /** The members and their networks as they were, in case something removes them meanwhile. */
  containers: z.array(containerSchema).optional(),
  networks: z.array(networkSchema).optional(),
});

const serviceSchema = z.object({
  /** The unit whose restore stopped it. */
  unit: z.string(),
  name: z.string(),
  /** The systemd units that went down with it. */
  dependents: z.array(z.string()),
  /** The names of the containers that its start brings up. */
  containers: z.array(z.string()),
  startSeconds: z.number(),
  /** Once the restore is committed: its containers are not to run. */
  staysStopped: z.boolean(),
});

const storedMetadata = z.custom<z.input<typeof metadataSchema>>((value) => metadataSchema.safeParse(value).success);

/** Where a swap's directories are on one branch of a pool, and which of its entries that branch has. */
const swapBranchSchema = z.object({
  target: z.string(),
  work: z.string(),
  outgoing: z.array(z.string()),
  incoming: z.array(z.string()),
});

/** Renames between a target and two directories in `work`. Paths hold one character for each byte. */
const swapSchema = z.object({
  target: z.string(),
  work: z.string(),
  from: z.string(),
  to: z.string(),
  outgoing: z.array(z.string()),
  incoming: z.array(z.string()),
  /** Directories that stay where they are, and only change their owner, mode, time and attributes. */
  staying: z.array(z.object({ path: z.string(), before: storedMetadata, after: storedMetadata })),
  /** In a mergerfs pool: its branches, and for how long the kernel remembers their names. */
  pool: z.object({ branches: z.array(swapBranchSchema), cacheSeconds: z.number() }).optional(),
  /** The server treats root as an ordinary user, so the staying directories get only what it allows. */
  squashed: z.boolean().optional(),
});

const scopeSchema = z.object({
  exclude_patterns: z.array(z.string()),
  without: z.array(z.string()),
  only: z.string().optional(),
  paths: z.array(z.string()).optional(),
});

const formatSchema = z.literal([1, JOURNAL_FORMAT, CONTROLLERS_FORMAT], { error: "was written by a newer kopi-docka" });

const emptiedSchema = z.object({ name: z.string(), path: z.string() });

/** How a restore swapped only a part of a source. All else stayed in place, and was as in the snapshot `part`. */
const keptSchema = swapSchema.pick({ outgoing: true, incoming: true, staying: true }).extend({
  part: z.string(),
  root: storedEntrySchema,
  /** The scope's own, and the mounts of the time. */
  without: z.array(z.string()),
});

const placeSchema = z.object({
  name: z.string(),
  target: z.string(),
  work: z.string(),
  scope: scopeSchema,
  held: z.boolean(),
  kept: keptSchema.optional(),
  /** It is not the unit's own, so expiry spares the files that no point holds. */
  foreign: z.boolean().optional(),
});

/** What a restore replaced, kept for `restore --undo`. */
export const replacedSchema = z.object({
  format: formatSchema,
  id: z.string().regex(/^\w+$/),
  socket: z.string(),
  unit: z.string(),
  /** The point that was restored. */
  backup_id: z.string(),
  time: z.iso.datetime(),
  /** Set after the undo. The work directories then hold what the undo replaced. */
  undone: z.boolean(),
  containers: z.array(containerSchema),
  /** The restore concerned only these of the unit's containers, and so does its undo. */
  partial: z.boolean().optional(),
  /** The stack's directory. */
  home: z.string().optional(),
  /** Names of the containers that the restore added. */
  added: z.array(z.string()),
  places: z.array(placeSchema),
  /** It has expired. Its places hold only files that no point has, and wait for the user to remove them. */
  expired: z.boolean().optional(),
});

const restoreSchema = z.object({
  unit: z.string(),
  /** Containers made for this restore. Each takes `name` at the commit, from the container that it replaces. */
  created: z.array(z.object({ id: z.string(), name: z.string(), replaces: z.string().optional() })),
  /** Restart policies are off during a swap. These are the ones to put back, by container id. */
  policies: z.record(z.string(), restartPolicySchema),
  /** Containers that were paused, and are again after a rollback. */
  paused: z.array(z.string()),
  /** The old data is being deleted to make room, so nothing may start on it. */
  overwriting: z.boolean(),
  emptied: z.array(emptiedSchema).optional(),
  /** From here on, an interrupted restore is finished, not rolled back. */
  commit: z.object({
    swaps: z.array(swapSchema),
    policies: z.record(z.string(), restartPolicySchema),
    start: z.array(memberSchema),
    pause: z.array(z.string()),
    /** Containers that an undo removes without a successor. */
    remove: z.array(z.string()),
    /** What is replaced, to be filed once the swap is done. */
    replaced: replacedSchema.optional(),
    /** Set once the renames are done and on disk. They are never repeated after that: containers may have run. */
    swapped: z.boolean(),
  }).optional(),
});

export const journalSchema = z.object({
  format: formatSchema.transform(() => JOURNAL_FORMAT),
  socket: z.string(),
  workDirectories: z.array(z.string()),
  /** Containers that keep a volume mounted for us. */
  holders: z.array(z.string()),
  /** Each is listed before it is made. */
  zfsSnapshots: z.array(z.string().regex(OWN_SNAPSHOT)).default([]),
  /** Drills' sandboxes, each with the ids of the images that were fetched for it. */
  sandboxes: z.array(z.object({ name: z.string(), images: z.array(z.string()) })).default([]),
  window: windowSchema.optional(),
  restore: restoreSchema.optional(),
  /** The systemd services that a restore has stopped. */
  services: z.array(serviceSchema).default([]),
  /** Containers that refused to start after a window, since when, and why. */
  stranded: z.array(z.object({ member: memberSchema, since: z.iso.datetime(), reason: z.string().optional() })),
  /** Units whose data an unfinished `restore --in-place` has deleted. */
  wiped: z.array(z.string()),
  /** The sources that it deleted. Other units may mount them too. */
  emptied: z.array(emptiedSchema.extend({ unit: z.string() })).default([]),
  /** Containers that stay stopped, with no restart policy, until the wiped unit whose data they use is restored. */
  suspended: z.array(
    z.object({ unit: z.string(), id: z.string(), policy: restartPolicySchema, ran: z.boolean() }),
  ).default([]),
});

export type JournalState = z.output<typeof journalSchema>;
export type WindowRecord = z.output<typeof windowSchema>;
export type ServiceRecord = z.output<typeof serviceSchema>;
export type RestoreRecord = z.output<typeof restoreSchema>;
export type EmptiedPlace = z.output<typeof emptiedSchema>;
export type Kept = z.output<typeof keptSchema>;
export type Replaced = z.output<typeof replacedSchema>;
export type SwapBranch = z.output<typeof swapBranchSchema>;
export type Swap = z.output<typeof swapSchema>;
