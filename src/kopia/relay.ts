// Most of a short Kopia call goes into deriving the key and opening the repository. A relay is a Kopia server on a private
// socket that does so once, and stores the small snapshots of a whole run.
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { z } from "zod";
import { messageOf } from "../errors.ts";
import type { Reporter } from "../events.ts";
import { readJson, writeJson } from "../host/files.ts";
import { KopiaError } from "./kopia-error.ts";
import { Kopia } from "./kopia.ts";
import type { Repository } from "./repository.ts";
import { type CreatedSnapshot, createSnapshot, type SnapshotRequest } from "./snapshots.ts";

const SERVER_FLAGS = ["--no-ui", "--no-control-api", "--no-persistent-logs", "--shutdown-on-stdin"]
  .concat("--tls-generate-cert", "--tls-generate-rsa-key-size=2048");

/**
 * It only ever saves time: until it is up, and after any fault, Kopia is called as usual. It sees the repository as
 * that was at its start, so it is not for a snapshot that needs a later policy, or adopts later objects.
 */
export class Relay implements AsyncDisposable {
  private readonly stop = new AbortController();
  private readonly ended: Promise<void>;
  private client: Kopia | undefined;

  /** `scratch` is root-only, and must outlive the relay. */
  constructor(private readonly repository: Repository, scratch: string, private readonly reporter: Reporter) {
    this.ended = this.serve(scratch).catch((error: unknown) => {
      if (!this.stop.signal.aborted) reporter.debug(`The relay has ended: ${messageOf(error)}`);
    }).finally(() => this.client = undefined);
  }

  async createSnapshot(request: SnapshotRequest): Promise<CreatedSnapshot> {
    if (this.client) {
      let mayBeStored = false;
      try {
        return await createSnapshot(this.client, { ...request, onPrinted: () => mayBeStored = true });
      } catch (error) {
        if (request.signal?.aborted) throw error;
        // Each call reads all of this host's policies, and replaces its own, so two at once can trip over each other.
        if (!messageOf(error).includes("policy not found")) this.client = undefined;
        if (mayBeStored || !(error instanceof KopiaError)) throw error;
        this.reporter.debug(`Trying without the relay: ${error.message}`);
      }
    }
    return await createSnapshot(this.repository.kopia, request);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.stop.abort();
    await this.ended;
  }

  private async serve(scratch: string): Promise<void> {
    const { kopia: { connection }, user, host } = this.repository;
    const { signal } = this.stop;
    const password = randomBytes(32).toString("hex");
    const socket = join(scratch, "relay");
    const [serverFile, clientFile] = [join(scratch, "server.config"), join(scratch, "client.config")];
    // A server runs the schedules of all sources with its hostname, and the maintenance that its name owns.
    const name = `relay-${randomBytes(6).toString("hex")}`;
    const own = await readJson(connection.configFile, z.looseObject({}));
    await writeJson(serverFile, { ...own, username: name, hostname: name });
    const announced = Promise.withResolvers<string>();
    let [fingerprint, serverPid] = ["", 0];
    const running = new Kopia({ ...connection, configFile: serverFile }, this.reporter).run(
      ["server", "start", `--address=unix:${socket}`, ...SERVER_FLAGS],
      {
        signal,
        input: openUntil(signal),
        environment: { KOPIA_SERVER_USERNAME: `${user}@${host}`, KOPIA_SERVER_PASSWORD: password },
        onStart: (pid) => serverPid = pid,
        onLine(line): void {
          fingerprint = /^SERVER CERT SHA256: (\w+)/.exec(line)?.[1] ?? fingerprint;
          if (line.startsWith("SERVER ADDRESS:")) announced.resolve(fingerprint);
        },
      },
    );
    const connecting = announced.promise.then(async (serverCertFingerprint) => {
      const apiServer = { url: `unix+https://${socket}`, serverCertFingerprint };
      await writeJson(clientFile, { apiServer, username: user, hostname: host });
      const { stallSeconds } = connection;
      this.client = new Kopia(
        { configFile: clientFile, password, environment: {}, stallSeconds, serverPid },
        this.reporter,
      );
    });
    await Promise.all([running, Promise.race([connecting, running])]);
  }
}

/** An input with no bytes. The server ends when it closes, which it also does if we die. */
function openUntil(signal: AbortSignal): ReadableStream<Uint8Array> {
  return new ReadableStream({ start: (input) => signal.addEventListener("abort", () => input.close()) });
}
