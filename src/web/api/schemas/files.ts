// The answers about what a restore point holds.
import { z } from "zod";
import { instant } from "./common.ts";

const entry = z.object({
  name: z.string(),
  source: z.string(),
  path: z.string().describe("Below the source, with %XX for % and each byte that is not printable ASCII"),
  type: z.string().describe("file, directory, symlink, fifo, char or block"),
  size_bytes: z.number().describe("For a directory, of all the files below it"),
  modified: instant.nullable(),
});

export const directorySchema = z.object({
  entry: entry.nullable().describe("What was asked for; null for the point itself, whose entries are its sources"),
  total: z.number().describe("How many entries match, on all pages"),
  entries: z.array(entry).describe("Directories first, then by name"),
});

export const versionsSchema = z.object({
  versions: z.array(
    z.object({ size_bytes: z.number(), modified: instant.nullable(), backup_ids: z.array(z.string()) }),
  ),
  errors: z.array(z.string()).describe("Points that could not be read"),
});

export const changesSchema = z.object({
  total: z.number(),
  counts: z.object({ added: z.number(), removed: z.number(), modified: z.number(), metadata: z.number() }),
  changes: z.array(z.object({
    path: z.string(),
    change: z.enum(["added", "removed", "modified", "metadata"]),
    type: z.string(),
    size_before: z.number().nullable(),
    size_after: z.number().nullable(),
  })),
});

export type EntryView = z.output<typeof entry>;
export type DirectoryView = z.output<typeof directorySchema>;
export type VersionsView = z.output<typeof versionsSchema>;
export type ChangesView = z.output<typeof changesSchema>;
