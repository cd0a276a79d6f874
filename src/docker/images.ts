import { z } from "zod";
import { parseJson } from "../host/files.ts";
import { type Docker, DockerError } from "./client.ts";
import { checkedImageArchive } from "./image-archive.ts";
import { withLogin } from "./registry-credentials.ts";
import { imagePath } from "./resources.ts";

const REGISTRY_SECONDS = 30;

const messageSchema = z.object({
  id: z.string().optional(),
  status: z.string().optional(),
  stream: z.string().optional(),
  error: z.string().optional(),
  errorDetail: z.object({ message: z.string().optional() }).optional(),
  progressDetail: z.object({ current: z.number().optional() }).optional(),
});

/** There, every image has a digest, also one that no registry has ever seen. */
export async function usesContainerdStore(docker: Docker): Promise<boolean> {
  const info = await docker.json("GET", "/info", z.object({ DriverStatus: z.array(z.array(z.string())).nullish() }));
  return info.DriverStatus?.some(([, value]) => value?.startsWith("io.containerd.snapshotter")) ?? false;
}

/** An image as a tar. Asked for by id, it carries no tags, so loading it moves none. */
export async function* exportImage(docker: Docker, id: string, signal: AbortSignal): AsyncGenerator<Uint8Array> {
  yield* (await docker.request("GET", `/images/${encodeURIComponent(id)}/get`, { signal, seconds: 0 })).body ?? [];
}

/** Returns the id that the image has on this engine. */
export async function loadImage(docker: Docker, tar: AsyncIterable<Uint8Array>, signal: AbortSignal): Promise<string> {
  let unreadable: unknown;
  async function* watched(): AsyncGenerator<Uint8Array> {
    try {
      yield* checkedImageArchive(tar);
    } catch (error) {
      throw unreadable = error;
    }
  }
  try {
    const response = await docker.request("POST", "/images/load", {
      query: { quiet: true },
      headers: { "Content-Type": "application/x-tar" },
      body: ReadableStream.from(watched()),
      signal,
      seconds: 0,
    });
    const said = (await Array.fromAsync(messagesOf(response), ({ stream = "" }) => stream)).join("");
    const id = /^Loaded image(?: ID)?: (\S+)/m.exec(said)?.[1];
    if (!id) throw new DockerError(response.status, `it loaded no image: ${said.trim()}`);
    // The engine keeps what it could not unpack, and that would pass for the image at the next try.
    const [fault] = /^Error unpacking image.*/m.exec(said) ?? [];
    if (fault === undefined) return id;
    await docker.send("DELETE", `/images/${id}`);
    throw new DockerError(response.status, fault);
  } catch (error) {
    throw unreadable ?? error;
  }
}

/** Throws unless the registry has this tag or digest, and lets this host have it. Nothing is pulled. */
export async function probeRegistry(docker: Docker, reference: string, signal: AbortSignal): Promise<void> {
  // Podman cannot be asked, so only a pull tells.
  if (docker.isPodman) return;
  const path = imagePath(reference, "json", "distribution");
  await withLogin(
    reference,
    signal,
    (headers) =>
      docker.send("GET", path, { headers, signal, seconds: REGISTRY_SECONDS }).catch((error: unknown) => {
        const lacksEndpoint = error instanceof DockerError && /^Docker: (page )?not found$/i.test(error.message);
        if (!lacksEndpoint) throw error;
      }),
  );
}

/** What the name means in its registry now. Nothing is pulled. */
export async function registryDigest(docker: Docker, reference: string, signal: AbortSignal): Promise<string> {
  const schema = z.object({ Descriptor: z.object({ digest: z.string() }) });
  const path = imagePath(reference, "json", "distribution");
  const ask = (headers: Record<string, string>): Promise<z.output<typeof schema>> =>
    docker.json("GET", path, schema, { headers, signal, seconds: REGISTRY_SECONDS });
  return (await withLogin(reference, signal, ask)).Descriptor.digest;
}

export async function pullImage(
  docker: Docker,
  reference: string,
  signal: AbortSignal,
  onProgress: (doneBytes: number) => void,
): Promise<void> {
  // Without a tag, the engine would pull every one.
  const fromImage = /@|:[^/]+$/.test(reference) ? reference : `${reference}:latest`;
  const response = await withLogin(
    reference,
    signal,
    (headers) => docker.request("POST", "/images/create", { query: { fromImage }, headers, signal, seconds: 0 }),
  );
  const layers = new Map<string | undefined, number>();
  for await (const { id, status, progressDetail } of messagesOf(response)) {
    if (status !== "Downloading") continue;
    onProgress(layers.set(id, progressDetail?.current ?? 0).values().reduce((total, bytes) => total + bytes));
  }
}

/** The engine has said 200 by the time that it meets an error, and reports it as one of these lines. */
async function* messagesOf({ body, status }: Response): AsyncGenerator<z.output<typeof messageSchema>> {
  let rest = "";
  for await (const text of body?.pipeThrough(new TextDecoderStream()) ?? []) {
    const lines = (rest + text).split("\n");
    rest = lines.pop() ?? "";
    for (const line of lines.filter((line) => line.trim())) {
      const message = parseJson(line, messageSchema, "Docker's progress", "Check that the socket is a Docker Engine.");
      const problem = message.errorDetail?.message ?? message.error;
      if (problem) throw new DockerError(status, problem);
      yield message;
    }
  }
}
