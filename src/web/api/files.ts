// The routes that look into restore points.
import { basename } from "node:path";
import { z } from "zod";
import { messageOf } from "../../errors.ts";
import type { Reporter } from "../../events.ts";
import { baseName, escapeRaw, toText, unescapeRaw } from "../../host/raw-path.ts";
import { directoryTar, fileContent } from "../../points/browse/content.ts";
import { type Holding, holdingLabel } from "../../points/browse/holdings.ts";
import { isDirectory, type StoredNode } from "../../points/browse/stored-tree.ts";
import { LIMITS } from "../../tree/listing.ts";
import { Refusal } from "../refusal.ts";
import { defineRoute, type Route } from "./route.ts";
import { anyName, pageQuery, pointId, pointQuery, unitQuery } from "./schemas/common.ts";
import { changesSchema, directorySchema, type EntryView, versionsSchema } from "./schemas/files.ts";

const path = z.string().max(3 * LIMITS.pathBytes).default("").describe("As an entry of /files has it");
const entryQuery = pointQuery.extend({ source: anyName, path });

export const FILE_ROUTES: Route[] = [
  defineRoute(
    {
      method: "GET",
      path: "/files",
      access: "read",
      summary: "One page of a directory of a restore point, or of its sources",
      input: entryQuery.extend({ source: anyName.optional(), search: z.string().max(255).default(""), ...pageQuery }),
      output: directorySchema,
    },
    ({ source, path, search, offset, limit, ...address }, { reader, invocation }) =>
      reader.inPoint(invocation, address, async (opened) => {
        const wanted = search.toLowerCase();
        if (source === undefined) {
          const holdings = opened.holdings.filter(({ label }) => label.toLowerCase().includes(wanted));
          return {
            entry: null,
            total: holdings.length,
            entries: holdings.slice(offset, offset + limit).map(holdingView),
          };
        }
        const { holding, node } = await opened.find(source, unescapeRaw(path));
        const all = isDirectory(node) ? await opened.childrenOf(holding, node) : [];
        const nodes = wanted ? all.filter(({ path }) => toText(baseName(path)).toLowerCase().includes(wanted)) : all;
        const entries = nodes.slice(offset, offset + limit).map((each) => entryView(holding, each));
        return { entry: entryView(holding, node), total: nodes.length, entries };
      }),
  ),

  defineRoute({
    method: "GET",
    path: "/versions",
    access: "read",
    summary: "The distinct versions of a file in all of its unit's points, oldest first",
    input: entryQuery,
    output: versionsSchema,
  }, async ({ source, path, ...address }, { reader, invocation }) => {
    const { holding, node } = await reader.inPoint(
      invocation,
      address,
      (point) => point.find(source, unescapeRaw(path)),
    );
    if (node.type === "directory") {
      throw new Refusal(400, "A directory has no versions", "/changes compares two points.");
    }
    const { versions, errors } = await reader.versions(invocation, address, holdingLabel({ holding, path: node.path }));
    return { versions: versions.map(({ path: _path, ...version }) => version), errors };
  }),

  defineRoute({
    method: "GET",
    path: "/changes",
    access: "read",
    summary: "One page of what differs between two restore points",
    input: unitQuery.extend({ from: pointId, to: pointId, ...pageQuery }),
    output: changesSchema,
  }, async ({ from, to, offset, limit, ...unit }, { reader, invocation }) => {
    const changes = await reader.difference(invocation, unit, from, to);
    const counts = { added: 0, removed: 0, modified: 0, metadata: 0 };
    for (const { change } of changes) counts[change]++;
    return { total: changes.length, counts, changes: changes.slice(offset, offset + limit) };
  }),

  defineRoute(
    {
      method: "GET",
      path: "/download",
      access: "operate",
      summary: "A file, or a directory as a tar. An error after the first byte cuts the connection",
      input: entryQuery,
    },
    ({ source, path, ...address }, { reader, invocation, reporter, request }) =>
      reader.inPoint(invocation, address, async (opened, context) => {
        const { holding, node } = await opened.find(source, unescapeRaw(path));
        const isFile = node.type === "file";
        if (!isFile && node.type !== "directory") {
          throw new Refusal(400, `A ${node.type} has no content to download`, "Download the directory that holds it.");
        }
        const what = `${holdingLabel({ holding, path: node.path })} of ${address.unit} at ${address.backup_id}`;
        const chunks = (isFile ? fileContent : directoryTar)(context, holding, node);
        const body = await streamOf(chunks, reporter, what);
        reporter.info(`The token ${request.caller?.id} downloads ${what}`);
        const name = basename(entryView(holding, node).name) + (isFile ? "" : ".tar");
        const encoded = encodeURIComponent(name.toWellFormed()).replace(/['()*]/g, escapeByte);
        return new Response(body, {
          headers: {
            "Content-Type": "application/octet-stream",
            "Content-Disposition": `attachment; filename="${
              name.replace(/[^\w.-]/g, "_")
            }"; filename*=UTF-8''${encoded}`,
            // Kopia does not record the size of a file that it made of a stream.
            ...isFile && node.size > 0 && { "Content-Length": String(node.size) },
          },
        });
      }),
  ),
];

/** Waits for the first chunk, so that an early failure is still an answer with its cause. */
async function streamOf(
  chunks: AsyncGenerator<Uint8Array>,
  reporter: Reporter,
  what: string,
): Promise<ReadableStream<Uint8Array>> {
  let first: IteratorResult<Uint8Array> | undefined = await chunks.next();
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const next = first ?? await chunks.next().catch((error: unknown) => {
        reporter.error(`The download of ${what} was cut short: ${messageOf(error)}`);
        throw error;
      });
      first = undefined;
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
    cancel: async () => void await chunks.return(undefined),
  }, { highWaterMark: 0 });
}

function escapeByte(character: string): string {
  return `%${character.charCodeAt(0).toString(16).toUpperCase()}`;
}

/** From the manifest alone: the tree of a tar would take reading all of it. */
function holdingView(holding: Holding): EntryView {
  const [type, size_bytes] = "file" in holding
    ? ["file", holding.file.content.length]
    : [holding.source.shape, holding.source.size_bytes];
  return { name: holding.label, source: holding.label, path: "", type, size_bytes, modified: null };
}

function entryView({ label }: Holding, { path, type, size, mtime }: StoredNode): EntryView {
  return {
    name: path === "" ? label : toText(baseName(path)),
    source: label,
    path: escapeRaw(path),
    type,
    size_bytes: size,
    modified: mtime ? new Date(mtime).toJSON() : null,
  };
}
