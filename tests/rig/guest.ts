// A server that boots a kernel of its own, with systemd, and whose power can be cut.
import { dirname } from "node:path";
import { Host, type HostOptions, PROGRAM } from "./host.ts";
import { SYSTEM_PATH } from "./machine.ts";
import { HostProcess, type RunOptions } from "./process.ts";
import { BUILT_FILE, CHECKOUT, needTools, TOOLS } from "./tools.ts";
import { waitFor } from "./wait.ts";

const IMAGE = `${TOOLS}/guest-disk`;
const BOOT_SECONDS = 600;
/** A guest has one slow processor. */
const COMMAND_SECONDS = 900;
const SSH = ["ssh", "-F", "/dev/null", "-S", "/run/guest.sock", "-o", "LogLevel=ERROR", "-o", "BatchMode=yes"];
const ADDRESS = "root@192.168.254.2";

/** Runs a command as the user `tester`, who can have rootless engines once `logIn` has run. */
export const AS_USER = {
  uid: 1000,
  cwd: "/home/tester",
  env: {
    HOME: "/home/tester",
    USER: "tester",
    XDG_RUNTIME_DIR: "/run/user/1000",
    DBUS_SESSION_BUS_ADDRESS: "unix:path=/run/user/1000/bus",
  },
} satisfies RunOptions;

export interface GuestOptions extends Pick<HostOptions, "hostname" | "images" | "repository"> {
  /** Docker Engine 28 with the containerd store, by default. With "none" it is installed, but never starts. */
  engine?: "28" | "none";
  /** False leaves kopi-docka out. */
  installed?: boolean;
}

/**
 * Debian 13 on user-mode Linux, with a copy-on-write disk. It runs inside a test host, whose network ends at the link
 * between the two. Everything that a `Host` does happens in the guest, over SSH; only `path` has no meaning. The guest
 * sees the checkout and the tools read-only, and `shared`, at their usual paths. Its repository is on its own disk.
 */
export class Guest extends Host {
  private kernel: HostProcess | undefined;
  private connection: HostProcess | undefined;
  private commands = 0;

  static override async start(options: GuestOptions = {}): Promise<Guest> {
    await using onFailure = new AsyncDisposableStack();
    const guest = onFailure.use(new Guest({ engine: "28", repository: "/var/backups/repository", ...options }));
    await Promise.all([guest.boot(), needTools("guest-disk")]);
    const link = "ip tuntap add tap0 mode tap; ip address add 192.168.254.1/24 dev tap0; ip link set tap0 up";
    await guest.outside(["sh", "-ec", link]).succeeded();
    await guest.powerOn();
    if (options.installed !== false) await guest.install();
    if (guest.engine !== "none") {
      await guest.startEngine();
      for (const image of options.images ?? ["busybox"]) await guest.loadImage(image);
    }
    await guest.sh("sync");
    onFailure.move();
    return guest;
  }

  /** Boots from the disk as it is, and returns when SSH answers. Services may still be starting. */
  async powerOn(): Promise<void> {
    // The kernel is a program, which needs the C library of its own release.
    const script = `mount --bind ${IMAGE}/lib /usr/lib/x86_64-linux-gnu; exec ${IMAGE}/linux "$@"`;
    const kernel = this.kernel = this.outside([
      ...["unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-ec", script, "sh"],
      ...["mem=4G", "seccomp=auto", `ubd0=/var/lib/disk.cow,${IMAGE}/disk.raw`, "root=/dev/ubda", "rw"],
      ...["vec0:transport=tap,ifname=tap0", "con=null", "con0=null,fd:1", `systemd.hostname=${this.hostname}`],
    ]);
    const connect = async () => {
      if (!kernel.running) return true;
      const connection = this.connection = this.outside([
        ...[...SSH, "-M", "-i", `${IMAGE}/key`, "-o", "ConnectTimeout=20", "-o", "StrictHostKeyChecking=no"],
        ...["-o", "UserKnownHostsFile=/dev/null", ADDRESS, "echo connected; exec sleep infinity"],
      ]);
      return await connection.waitForOutput(/^connected$/m).then(() => true);
    };
    await waitFor(connect, () => `the guest to boot:\n${kernel.stdout}${kernel.stderr}`, BOOT_SECONDS);
    if (!kernel.running) throw new Error(`The guest did not boot:\n${kernel.stdout}${kernel.stderr}`);
    await this.sh(`for path in ${[CHECKOUT, TOOLS, this.shared].map(quote).join(" ")}; do
      mkdir -p "$path"; mount -t hostfs none "$path" -o "hostfs=$path"; done`);
  }

  /** Ends the kernel at once. What it had not written to its disk is lost, and commands that were running give 255. */
  async cutPower(): Promise<void> {
    for (const process of [this.kernel, this.connection]) await process?.kill();
    await Promise.all([this.kernel?.result, this.connection?.result]);
    await this.outside(["rm", "-f", "/run/guest.sock"]).succeeded();
  }

  /** What the kernel and systemd have printed since the last boot. */
  get console(): string {
    return this.kernel?.stdout ?? "";
  }

  /** Starts the user's own systemd, now and at each boot. */
  async logIn(): Promise<void> {
    await this.sh("loginctl enable-linger tester; systemctl start user@1000.service");
  }

  /** The value of a property of a systemd unit. */
  property(unit: string, name: string): Promise<string> {
    return this.output(["systemctl", "show", "--value", `--property=${name}`, unit]);
  }

  /** Also at each later boot. */
  override async startEngine(): Promise<void> {
    await this.sh("systemctl enable --quiet --now containerd.service docker.socket docker.service");
  }

  override async stopEngine(signal: Deno.Signal = "SIGTERM"): Promise<void> {
    if (signal !== "SIGTERM") await this.sh(`systemctl kill --kill-whom=main --signal=${signal} docker.service`);
    await this.sh("systemctl stop docker.socket docker.service");
  }

  override path(inside: string): string {
    throw new Error(`The test cannot reach a guest's ${inside} by a path; use a command, or \`shared\``);
  }

  override async readFile(path: string): Promise<string> {
    return (await this.start(["cat", "--", path]).succeeded()).stdout;
  }

  override async writeFile(path: string, input: string | Uint8Array, mode = 0o644): Promise<void> {
    const script = `mkdir -p "$1"; cat >"$2"; chmod ${mode.toString(8)} "$2"`;
    await this.output(["sh", "-ec", script, "sh", dirname(path), path], { input });
  }

  override async exists(path: string): Promise<boolean> {
    return await this.sh(`if [ -e ${quote(path)} ] || [ -L ${quote(path)} ]; then echo yes; fi`) === "yes";
  }

  protected override launch(command: string[], options: RunOptions): HostProcess {
    const { uid, cwd = uid ? "/" : "/root", input, timeoutSeconds = COMMAND_SECONDS } = options;
    const variables = { PATH: `${SYSTEM_PATH}:${TOOLS}/bin`, HOME: "/root", LANG: "C.UTF-8", ...this.env };
    const words = [
      ...uid === undefined ? [] : ["setpriv", `--reuid=${uid}`, `--regid=${uid}`, "--clear-groups"],
      ...["env", "--ignore-environment", `--chdir=${cwd}`],
      ...Object.entries({ ...variables, ...options.env }).filter(([, value]) => value !== undefined)
        .map(([name, value]) => `${name}=${value}`),
      ...command,
    ];
    const pidFile = `/run/command-${++this.commands}`;
    // The outer shell turns a signal into an exit code, which SSH would not pass on.
    const script = `exec 3>&2 2>/dev/null; (echo $BASHPID >${pidFile}; exec ${
      words.map(quote).join(" ")
    } 2>&3 3>&-); exit`;
    const child = this.enter([...SSH, "-o", "ProxyCommand=false", ADDRESS, script], { input }, "piped");
    const send = (signal: Deno.Signal) =>
      this.exec(["bash", "-c", `until [ -s ${pidFile} ]; do sleep 0.1; done; kill -s ${signal} $(<${pidFile})`]);
    return new GuestProcess(child, command.join(" "), { input, timeoutSeconds }, send);
  }

  /** Starts a program beside the guest, in the test host that holds it. */
  private outside(command: string[]): HostProcess {
    return super.launch(command, { timeoutSeconds: Infinity });
  }

  /** Copies the built file in, with the build's own unpacked Deno and Kopia if it has them. */
  private async install(): Promise<void> {
    await this.sh(`cp '${BUILT_FILE}' ${PROGRAM}
      runtime='${TOOLS}/runtime-${Deno.build.arch}'; [ -f "$runtime/sha256" ] || exit 0
      umask 077; mkdir -p /var/cache/kopi-docka/unpacked
      cp -r "$runtime/tree" /var/cache/kopi-docka/unpacked/runtime-$(<"$runtime/sha256")`);
  }
}

/** Its signals go to the process in the guest. `pid` is only that of the SSH client. */
class GuestProcess extends HostProcess {
  constructor(
    child: Deno.ChildProcess,
    description: string,
    options: RunOptions,
    private readonly send: (signal: Deno.Signal) => Promise<unknown>,
  ) {
    super(child, description, options);
  }

  override async kill(signal: Deno.Signal = "SIGKILL"): Promise<void> {
    if (this.running) await this.send(signal);
  }
}

function quote(word: string): string {
  return `'${word.replaceAll("'", `'\\''`)}'`;
}
