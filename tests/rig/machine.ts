import { dirname } from "node:path";
import { HostProcess, type Result, type RunOptions } from "./process.ts";
import { CHECKOUT, needTools, TOOLS } from "./tools.ts";
import { waitFor } from "./wait.ts";

export const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/**
 * An empty server with its own root directory, network, processes and name. It shares /tmp and /var/tmp with the test
 * and with other machines, and sees /usr, the checkout and the tools read-only. Every other path is its own.
 */
export class Machine implements AsyncDisposable {
  /** Added to the environment of everything that runs here. */
  readonly env: Record<string, string> = {};
  /** A directory that has the same path in the test and on every machine, and goes away with this one. */
  readonly shared: string;
  protected readonly directory = Deno.makeTempDirSync({ dir: "/var/tmp", prefix: "kopi-docka-test-" });
  private readonly processes = new Set<Promise<unknown>>();
  private keeper: Deno.ChildProcess | undefined;
  private pid = 0;

  protected constructor(readonly hostname: string) {
    this.shared = `${this.directory}/shared`;
    Deno.chmodSync(this.directory, 0o755);
  }

  protected async boot(): Promise<void> {
    await needTools("rig");
    this.keeper = new Deno.Command(`${CHECKOUT}/tests/rig/boot-host.sh`, {
      args: [this.directory, this.hostname, CHECKOUT, TOOLS],
      env: { PATH: SYSTEM_PATH },
      stdin: "piped",
      stdout: "piped",
      detached: true,
    }).spawn();
    for await (const line of this.keeper.stdout.pipeThrough(new TextDecoderStream())) {
      this.pid = parseInt(line);
      break;
    }
    if (!this.pid) throw new Error("The test host did not boot; the reason is above");
  }

  /** The path by which the test itself reaches a path on this machine. */
  path(inside: string): string {
    return `/proc/${this.pid}/root${inside}`;
  }

  readFile(path: string): Promise<string> {
    return Deno.readTextFile(this.path(path));
  }

  /** Writes a file, with its parent directories. */
  async writeFile(path: string, content: string | Uint8Array, mode?: number): Promise<void> {
    await Deno.mkdir(this.path(dirname(path)), { recursive: true });
    const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
    await Deno.writeFile(this.path(path), bytes, { mode });
  }

  exists(path: string): Promise<boolean> {
    return Deno.lstat(this.path(path)).then(() => true, (error) => {
      if (error instanceof Deno.errors.NotFound) return false;
      throw error;
    });
  }

  /** Starts any program, with the tools on PATH. */
  start(command: string[], options: RunOptions = {}): HostProcess {
    const process = this.launch(command, options);
    const settled: Promise<unknown> = Promise.allSettled([process.result]).then(() => this.processes.delete(settled));
    this.processes.add(settled);
    return process;
  }

  /** Runs a program that must exit 0, with its output going where ours goes. */
  async show(command: string[], options: RunOptions = {}): Promise<void> {
    const { code } = await this.enter(command, options, "inherit").status;
    if (code !== 0) throw new Error(`${command.join(" ")} exited with ${code}`);
  }

  /** Runs any program to its end, whatever its exit code. */
  exec(command: string[], options?: RunOptions): Promise<Result> {
    return this.start(command, options).result;
  }

  /** Runs a program that must exit 0, and returns its output without the last newline. */
  async output(command: string[], options?: RunOptions): Promise<string> {
    return (await this.start(command, options).succeeded()).stdout.replace(/\n$/, "");
  }

  /** Runs a Bash script under `-e -o pipefail`, like `output`. */
  sh(script: string, options?: RunOptions): Promise<string> {
    return this.output(["/bin/bash", "-e", "-o", "pipefail", "-c", script], options);
  }

  /** Starts a server, from a shell command or a list, and waits for its TCP `port` or for `ready` in its output. */
  async startServer(
    command: string | string[],
    { port, ready, ...options }: RunOptions & { port?: number; ready?: string | RegExp } = {},
  ): Promise<HostProcess> {
    const words = typeof command === "string" ? ["/bin/bash", "-c", command] : command;
    const server = this.start(words, { timeoutSeconds: Infinity, ...options });
    if (ready) await server.waitForOutput(ready);
    if (port) {
      await waitFor(async () => !server.running || await this.sh(`ss -Hltn sport = :${port}`), `port ${port}`);
      if (!server.running) throw new Error(`${server.description} ended:\n${(await server.result).stderr}`);
    }
    return server;
  }

  /** Mounts a new file system from a sparse file. The loop device goes away with the machine. */
  async mountNew(type: "btrfs" | "xfs" | "ext4", path: string, megabytes = 400): Promise<void> {
    await needTools("filesystems");
    await this.sh(`image=$(mktemp /var/lib/disk-XXXXXX); truncate -s ${megabytes}M $image; mkfs.${type} -q $image
      mkdir -p '${path}'; mount -o loop $image '${path}'`);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.keeper) return await Deno.remove(this.directory);
    await this.keeper.stdin.close();
    const { success } = await this.keeper.status;
    await Promise.all(this.processes);
    if (!success) throw new Error(`Could not clear away ${this.directory}`);
  }

  protected launch(command: string[], options: RunOptions): HostProcess {
    return new HostProcess(this.enter(command, options, "piped"), command.join(" "), options);
  }

  protected enter(command: string[], options: RunOptions, output: "piped" | "inherit"): Deno.ChildProcess {
    const { uid, cwd = uid ? "/" : "/root" } = options;
    const variables = { PATH: `${TOOLS}/bin:${SYSTEM_PATH}`, HOME: "/root", LANG: "C.UTF-8", ...this.env };
    const env = Object.entries({ ...variables, ...options.env }).filter(([, value]) => value !== undefined);
    return new Deno.Command("/usr/bin/nsenter", {
      args: [
        ...[`--target=${this.pid}`, "--net", "--mount", "--uts", "--ipc", "--pid"],
        ...uid === undefined ? [] : [`--setuid=${uid}`, `--setgid=${uid}`],
        ...["/usr/bin/env", `--chdir=${cwd}`, ...command],
      ],
      clearEnv: true,
      env: Object.fromEntries(env) as Record<string, string>,
      stdin: options.input === undefined ? "null" : "piped",
      stdout: output,
      stderr: output,
      detached: true,
    }).spawn();
  }
}
