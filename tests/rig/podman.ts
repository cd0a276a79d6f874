import { Host, type HostOptions } from "./host.ts";
import { needTools, TOOLS } from "./tools.ts";
import { waitFor } from "./wait.ts";

const HOME = `${TOOLS}/podman`;

/** A test host whose engine is Podman, at Docker's socket. It has no systemd, so nothing runs its health checks. */
export class PodmanHost implements AsyncDisposable {
  private constructor(readonly host: Host) {}

  static async start({ images = ["busybox"], ...options }: HostOptions = {}): Promise<PodmanHost> {
    await needTools("podman", "busybox-image");
    await using onFailure = new AsyncDisposableStack();
    const host = onFailure.use(
      await Host.start({ ...options, engine: "none", dataRoot: "/var/lib/containers/storage" }),
    );
    await host.writeFile("/etc/containers/policy.json", `{"default":[{"type":"insecureAcceptAnything"}]}`);
    await host.writeFile(
      "/etc/containers/containers.conf",
      `[containers]
      default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]
      init_path = "${HOME}/catatonit"
      [network]
      firewall_driver = "iptables"
      [engine]
      cgroup_manager = "cgroupfs"
      events_logger = "file"
      runtime = "${HOME}/runc"
      conmon_path = ["${HOME}/conmon"]
      helper_binaries_dir = ["${HOME}"]`,
    );
    host.env.PODMAN_IGNORE_CGROUPSV1_WARNING = "1";
    await host.sh(`ln -s ${HOME}/podman /usr/local/bin/podman`);
    for (const image of images) await host.output(["podman", "load", "--input", `${TOOLS}/${image}-image/image.tar`]);
    await host.startServer(["podman", "system", "service", "--time=0", "unix:///run/docker.sock"]);
    await waitFor(() => host.api("/version"), "Podman's service");
    onFailure.move();
    return new PodmanHost(host);
  }

  /** Runs the Podman CLI, which must exit 0, and returns its output. */
  podman = (...args: string[]): Promise<string> => this.host.output(["podman", ...args]);

  /** Its control groups are not below the host's own, and would outlast it. */
  async [Symbol.asyncDispose](): Promise<void> {
    await using _host = this.host;
    await this.host.sh("podman pod rm --all --force --time=0; podman rm --all --force --depend --time=0");
  }
}
