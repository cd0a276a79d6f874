import { basename } from "node:path";
import { Machine, SYSTEM_PATH } from "./machine.ts";
import type { HostProcess, Result, RunOptions } from "./process.ts";
import { needTools, TOOLS } from "./tools.ts";
import { waitFor } from "./wait.ts";

/** 28 runs with the containerd image store, as new installations do. */
export type Engine = "20.10" | "26.1" | "28";
export type Image = "busybox" | "postgres" | "mariadb" | "redis" | "systemd";

export const DEFAULT_ENGINE = Deno.env.get("KOPI_DOCKA_TEST_ENGINE") as Engine || "28";
export const PASSWORD = "rig-repository-password";
export const CONFIG_FILE = "/etc/kopi-docka.json";
export const STATE_DIRECTORY = "/var/lib/kopi-docka";
/** Where the built file is installed on every host. */
export const PROGRAM = "/usr/local/bin/kopi-docka";

/** Most of a test's time is Kopia deriving its key at each start. The benchmark and the demo keep the slower default. */
const KEY_DERIVATION = Deno.mainModule.endsWith("_test.ts")
  ? " --format-block-key-derivation-algorithm=pbkdf2-sha256-600000"
  : "";

export interface HostOptions {
  /** KOPI_DOCKA_TEST_ENGINE by default, else 28. */
  engine?: Engine | "none";
  hostname?: string;
  /** Loaded into the engine: `busybox:latest` (the default), `postgres:15`, `systemd:latest`. */
  images?: Image[];
  /** Another host's `repository`, to share it. */
  repository?: string;
  dataRoot?: string;
  /** More flags for dockerd. */
  engineFlags?: string[];
  /** False leaves the first run to unpack Deno and Kopia, which takes seconds. */
  unpacked?: boolean;
  /** Runs before the engine starts, for example to mount its data root. */
  prepare?: (host: Host) => Promise<unknown>;
}

/** A machine with a Docker engine of its own and kopi-docka installed, all at their usual paths. */
export class Host extends Machine {
  /** The directory of the repository that `writeConfig` names. */
  readonly repository: string;
  readonly engine: Engine | "none";
  readonly dataRoot: string;
  /** Where kopi-docka is installed. */
  program = PROGRAM;
  private daemon: HostProcess | undefined;

  protected constructor(private readonly options: HostOptions) {
    super(options.hostname ?? "test-host");
    this.repository = options.repository ?? `${this.shared}/repository`;
    this.engine = options.engine ?? DEFAULT_ENGINE;
    this.dataRoot = options.dataRoot ?? "/var/lib/docker";
  }

  static async start(options: HostOptions = {}): Promise<Host> {
    await using onFailure = new AsyncDisposableStack();
    const host = onFailure.use(new Host(options));
    await host.boot();
    if (options.unpacked !== false) await host.lendRuntime();
    await options.prepare?.(host);
    if (host.engine !== "none") {
      await host.startEngine();
      for (const image of options.images ?? ["busybox"]) await host.loadImage(image);
    }
    onFailure.move();
    return host;
  }

  /** Starts kopi-docka, with no Deno or Kopia on PATH. */
  spawn(args: string[], options: RunOptions = {}): HostProcess {
    const env = { PATH: SYSTEM_PATH, ...this.env, ...options.env };
    return this.start([this.program, ...args], { ...options, env });
  }

  /** Runs kopi-docka to its end, whatever its exit code. */
  run(args: string[], options?: RunOptions): Promise<Result> {
    return this.spawn(args, options).result;
  }

  /** Runs kopi-docka, which must exit 0. */
  ok(args: string[], options?: RunOptions): Promise<Result> {
    return this.spawn(args, options).succeeded();
  }

  /** Runs kopi-docka with `--json`, which must exit 0, and parses what it prints. */
  async json(args: string[], options?: RunOptions) {
    return JSON.parse((await this.ok([...args, "--json"], options)).stdout);
  }

  /** Writes a config for `repository` and PASSWORD. `overrides` are merged in per section; `undefined` drops a key. */
  async writeConfig(overrides: Record<string, unknown> = {}, path = CONFIG_FILE): Promise<string> {
    const kopia = { kopia_params: `filesystem --path ${this.repository}${KEY_DERIVATION}`, password: PASSWORD };
    const config = { ...overrides, kopia: { ...kopia, ...overrides.kopia as object } };
    await this.writeFile(path, JSON.stringify(config, null, 2), 0o600);
    return path;
  }

  /** Runs `kopi-docka init`, after writing the config if there is none or `overrides` are given. */
  async init(overrides?: Record<string, unknown>): Promise<void> {
    if (overrides || !await this.exists(CONFIG_FILE)) await this.writeConfig(overrides);
    await this.ok(["init"]);
  }

  /** Runs bare Kopia on `repository`, with a connection of its own and no cache. */
  async kopia(...args: string[]): Promise<string> {
    await needTools("kopia");
    const config = "/var/lib/bare-kopia/repository.config";
    const env = { KOPIA_PASSWORD: PASSWORD, KOPIA_CONFIG_PATH: config, KOPIA_CHECK_FOR_UPDATES: "false" };
    const kopia = (words: string[]) => this.output(["kopia", "--disable-file-logging", ...words], { env });
    if (!await this.exists(config)) {
      await kopia(["repository", "connect", "filesystem", `--path=${this.repository}`, "--content-cache-size-mb=0"]);
    }
    return kopia(args);
  }

  /** Runs the Docker CLI, which must exit 0, and returns its output. */
  docker(...args: string[]): Promise<string> {
    return this.output(["docker", ...args]);
  }

  /** Calls the engine in its own newest API, which the Docker CLI here does not speak. It must not refuse. */
  async api(path: string, body?: object) {
    const post = body ? ["--header", "Content-Type: application/json", "--data", JSON.stringify(body)] : [];
    const curl = ["curl", "--silent", "--show-error", "--fail-with-body", "--unix-socket", "/run/docker.sock"];
    return JSON.parse(await this.output([...curl, ...post, `http://localhost${path}`]) || "null");
  }

  async inspect(name: string) {
    return JSON.parse(await this.docker("inspect", name))[0];
  }

  /** The names of the running containers, sorted. */
  async running(): Promise<string[]> {
    return (await this.docker("ps", "--format={{.Names}}")).split("\n").filter(Boolean).sort();
  }

  /** Where a volume's files are on this host. The test itself reaches them through `path`. */
  volumePath(name: string): string {
    return `${this.dataRoot}/volumes/${name}/_data`;
  }

  async loadImage(image: Image): Promise<void> {
    await needTools(`${image}-image`);
    await this.docker("load", "--input", `${TOOLS}/${image}-image/image.tar`);
  }

  /** Writes /srv/NAME/compose.yaml and `files` beside it, starts the stack, waits for health, returns the directory. */
  async composeUp(name: string, yaml: string, files: Record<string, string> = {}): Promise<string> {
    for (const [path, content] of Object.entries({ "compose.yaml": yaml, ...files })) {
      await this.writeFile(`/srv/${name}/${path}`, content);
    }
    await this.compose(name, "up", "--detach");
    await this.waitUntilHealthy();
    return `/srv/${name}`;
  }

  /** Runs Compose in /srv/NAME, which must exit 0. */
  async compose(name: string, ...args: string[]): Promise<Result> {
    await needTools("compose");
    return this.start(["docker-compose", ...args], { cwd: `/srv/${name}` }).succeeded();
  }

  /** Waits until no container's health check is still starting. */
  async waitUntilHealthy(): Promise<void> {
    await waitFor(async () => !await this.docker("ps", "--quiet", "--filter=health=starting"), "health checks");
  }

  async startEngine(): Promise<void> {
    await needTools(`engine-${this.engine}`);
    const flags = [`--data-root=${this.dataRoot}`, `--cgroup-parent=/${basename(this.directory)}`];
    if (this.engine === "28") flags.push("--feature=containerd-snapshotter=true");
    this.daemon = await this.startServer(["dockerd", ...flags, ...this.options.engineFlags ?? []], {
      env: { PATH: `${TOOLS}/engine-${this.engine}:${SYSTEM_PATH}` },
      ready: "API listen on",
    });
  }

  /** SIGTERM stops the containers too, as a shutdown does. SIGKILL leaves them and containerd behind. */
  async stopEngine(signal: Deno.Signal = "SIGTERM"): Promise<void> {
    await this.daemon?.kill(signal);
    await waitFor(() => !this.daemon?.running, "the engine to end");
    await this.sh("rm -f /run/docker.pid");
  }

  async restartEngine(signal?: Deno.Signal): Promise<void> {
    await this.stopEngine(signal);
    await this.startEngine();
  }

  /** Spares the host the unpacking of Deno and Kopia, by mounting the build's own copy where they would go. */
  private async lendRuntime(): Promise<void> {
    await this.sh(`runtime='${TOOLS}/runtime-${Deno.build.arch}'; [ -f "$runtime/sha256" ] || exit 0
      target=/var/cache/kopi-docka/unpacked/runtime-$(<"$runtime/sha256")
      umask 077; mkdir -p "$target"; mount --bind -o ro "$runtime/tree" "$target"`);
  }
}
