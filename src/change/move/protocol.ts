// What the two hosts of a move say to each other. The one that has the unit calls, and the other answers.
import { z } from "zod";
import { containerSchema } from "../../docker/containers.ts";
import { memberSchema } from "../../docker/lifecycle.ts";
import { networkSchema, volumeSchema } from "../../docker/resources.ts";
import { peerSchema } from "../../journal/moves.ts";
import { snapshotSchema } from "../../kopia/snapshots.ts";
import { diskSchema } from "../../points/disks.ts";
import { manifestSchema } from "../../points/manifest.ts";

/** Two hosts move units only if theirs are equal. */
export const PROTOCOL = 1;
export const PEER_COMMAND = "move-peer";
/** Begins each of our lines, because a login shell may print its own. */
export const MARK = "@kopi-docka ";
/** Each side says something this often, and takes the link for dead after this long a silence. */
export const BEAT_MS = 5000;
export const SILENCE_SECONDS = 60;

const failureSchema = z.object({ message: z.string(), hint: z.string() });
const names = z.array(z.string());

const placesSchema = z.object({
  map: z.array(z.object({ from: z.string(), to: z.string() })),
  mapCard: names,
  ignoreDisk: names,
});

/** A unit as it runs, before it has a point. */
const outlineSchema = z.object({
  unit: z.string(),
  containers: z.array(containerSchema),
  volumes: z.array(volumeSchema),
  networks: z.array(networkSchema),
  images: manifestSchema.shape.images,
  /** Its project files. An `incidental` one is written only where there is none. */
  files: z.array(z.object({ path: z.string(), sha256: z.string(), incidental: z.boolean() })),
  /** Without those that the user leaves behind. */
  sources: z.array(z.object({
    kind: z.enum(["volume", "bind"]),
    name: z.string(),
    size_bytes: z.number(),
    /** A library, or a directory that the unit only reads. The other host may have its own. */
    isCommon: z.boolean(),
    disk: diskSchema.optional(),
  })),
  /** A hash of `units.NAME` in the config, if there is that. */
  settings: z.string().optional(),
});

const verdictSchema = z.object({ runs: z.boolean(), reason: z.string().optional() });
const shipmentSchema = placesSchema.extend({
  id: z.string().regex(/^\w+$/),
  unit: z.string(),
  from: z.string(),
  backup_id: z.string(),
  /** The names of the sources that are written, and of those that are not. */
  take: names,
  leave: names,
  /** What the repository has gained with this point, which spares the receiver another listing. */
  snapshots: z.array(snapshotSchema).optional(),
});

export const CALLS = {
  hello: {
    request: z.object({}),
    answer: z.looseObject({ protocol: z.number(), version: z.string() }),
  },
  open: {
    request: z.object({ dryRun: z.boolean() }),
    answer: peerSchema.extend({ repositories: names, viaServer: z.boolean(), architecture: z.string().optional() }),
  },
  check: {
    request: placesSchema.extend({ outline: outlineSchema }),
    /** `lacking` are the ids of the images that it can get only from the repository. */
    answer: z.object({ obstacles: z.array(failureSchema), notes: names, take: names, lacking: names }),
  },
  fetch: { request: shipmentSchema, answer: z.object({}) },
  start: {
    request: shipmentSchema.extend({
      members: z.array(memberSchema),
      unwell: names,
      stopSeconds: z.number(),
      startSeconds: z.number(),
    }),
    /** `upSecondsAgo` is since when its containers run. */
    answer: verdictSchema.extend({ upSecondsAgo: z.number() }),
  },
  settle: {
    request: z.object({ id: z.string().regex(/^\w+$/), machine: z.string() }),
    answer: verdictSchema,
  },
};

export type CallName = keyof typeof CALLS;
export type RequestOf<Name extends CallName> = z.output<typeof CALLS[Name]["request"]>;
export type AnswerOf<Name extends CallName> = z.output<typeof CALLS[Name]["answer"]>;
export type Places = z.output<typeof placesSchema>;
export type UnitOutline = z.output<typeof outlineSchema>;
export type MoveVerdict = z.output<typeof verdictSchema>;

/** With no call, it is a beat. */
export const callSchema = z.object({ call: z.string().optional(), request: z.unknown().optional() });

const eventSchema = z.discriminatedUnion("type", [
  z.object({
    type: z.literal("message"),
    level: z.enum(["debug", "info", "warning", "error"]),
    text: z.string(),
    hint: z.string().optional(),
  }),
  z.object({ type: z.literal("progress"), task: z.string(), doneBytes: z.number(), totalBytes: z.number() }),
  z.object({ type: z.literal("progress-end"), task: z.string() }),
]);

export const replySchema = z.object({
  answer: z.unknown().optional(),
  failure: failureSchema.optional(),
  event: eventSchema.optional(),
});

export type Reply = z.output<typeof replySchema>;

export function lineOf(message: object): string {
  return `${MARK}${JSON.stringify(message)}\n`;
}

/** What follows the mark in each line that has it. */
export async function* markedLines(stream: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of stream) {
    const lines = (rest + decoder.decode(chunk, { stream: true })).split("\n");
    rest = lines.pop() ?? "";
    for (const line of lines.filter((each) => each.includes(MARK))) yield line.slice(line.indexOf(MARK) + MARK.length);
  }
}
