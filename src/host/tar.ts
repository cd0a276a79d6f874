import { Buffer } from "node:buffer";
import tar from "tar-stream";
import { z } from "zod";

const headerSchema = z.object({
  name: z.string(),
  type: z.string().nullable(),
  mode: z.number(),
  uid: z.number(),
  gid: z.number(),
  size: z.number(),
  mtime: z.date(),
  linkname: z.string().nullish(),
  pax: z.record(z.string(), z.string()).nullish(),
});

export interface TarEntry {
  header: z.output<typeof headerSchema>;
  /** Can be read until the next entry is asked for. */
  content: AsyncIterable<Uint8Array>;
}

/** Without content, a directory. */
export interface NewTarEntry {
  name: string;
  mode: number;
  uid?: number;
  gid?: number;
  content?: Uint8Array;
}

/** A small tar, in memory. */
export async function packTar(entries: NewTarEntry[]): Promise<Uint8Array<ArrayBuffer>> {
  const pack = tar.pack();
  for (const { content, ...header } of entries) {
    pack.entry({ ...header, type: content ? "file" : "directory" }, Buffer.from(content ?? []));
  }
  pack.finalize();
  return Buffer.concat(await Array.fromAsync(pack as AsyncIterable<Uint8Array>));
}

/** The entries of a tar of any size, as they come. */
export async function* tarEntries(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): AsyncGenerator<TarEntry> {
  const extract = tar.extract();
  let wake = (): void => {};
  extract.on("drain", () => wake()).on("close", () => wake());
  const feeding = (async (): Promise<void> => {
    for await (const chunk of chunks) {
      if (extract.destroyed) return;
      const room = extract.write(Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length));
      if (!room) await new Promise<void>((resolve) => wake = resolve);
    }
    extract.end(null);
  })().catch((error: Error) => extract.destroy(error));
  try {
    for await (const entry of extract) {
      yield { header: headerSchema.parse(entry.header), content: entry as AsyncIterable<Uint8Array> };
      entry.resume();
    }
  } finally {
    extract.destroy();
    wake();
    await feeding;
  }
}
