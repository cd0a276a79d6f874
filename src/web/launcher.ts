// Starts each action as a child process of this program, which takes the lock, keeps the journal and outlives the server.
import { Failure } from "../errors.ts";
import { sleep } from "../host/concurrency.ts";
import { exists, makePrivateDirectory, removeTree } from "../host/files.ts";
import { killGroup, spawnChild } from "../host/process.ts";
import { selfCommand } from "../host/self.ts";
import { FEED_DIRECTORY, FEED_VARIABLE, feedPath } from "../monitoring/feed/files.ts";
import { newRunId } from "../monitoring/history/run.ts";
import { SUPERVISOR_VARIABLES } from "../schedule/systemd/supervisor.ts";
import { Refusal } from "./refusal.ts";

const MOST_AT_ONCE = 8;
/** The result goes to a file: a pipe would break with the server. */
const WITH_OUTPUT = 'output=$1; shift; exec "$@" >"$output"';

export class Launcher {
  private readonly children = new Set<Deno.ChildProcess>();

  constructor(private readonly config: string | undefined) {}

  /** Returns the run's id, once it can be followed. Values belong in `--flag=value`, so that none is taken for a flag. */
  async start(args: string[]): Promise<string> {
    const id = newRunId();
    await makePrivateDirectory(FEED_DIRECTORY);
    if (this.children.size >= MOST_AT_ONCE) {
      throw new Refusal(409, `${MOST_AT_ONCE} runs are going on or waiting already`, "Wait for one, or cancel it.");
    }
    const inherited = Object.entries(Deno.env.toObject()).filter(([name]) => !SUPERVISOR_VARIABLES.includes(name));
    const env = { ...Object.fromEntries(inherited), ...this.config && { KOPI_DOCKA_CONFIG: this.config } };
    Deno.writeTextFileSync(feedPath(id, "output"), "", { mode: 0o600 });
    const child = spawnChild("/bin/sh", {
      args: ["-c", WITH_OUTPUT, "sh", feedPath(id, "output"), ...selfCommand(), ...args, "--json"],
      env: { ...env, [FEED_VARIABLE]: id },
      clearEnv: true,
      stdin: "null",
      mustFinish: true,
    });
    this.children.add(child);
    void child.status.then(() => this.children.delete(child));
    while (this.children.has(child) && !await exists(feedPath(id, "state"))) await sleep(25);
    if (await exists(feedPath(id, "state"))) return id;
    await removeTree(feedPath(id, "output"));
    const { code } = await child.status;
    throw new Failure(`"${args[0]}" ended with exit ${code}, and left no log`, "The server's own log says why.");
  }

  /** For our image, where the runs would be killed with the container: they get the time to clean up. */
  async stopAll(): Promise<void> {
    for (const child of this.children) killGroup(child, "SIGTERM");
    await Promise.all([...this.children].map(({ status }) => status));
  }
}
