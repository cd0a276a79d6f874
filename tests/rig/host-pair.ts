// Two hosts on one repository, joined by a cable, each of which can log in to the other as root.
import { Host, type HostOptions } from "./host.ts";
import { needTools, TOOLS } from "./tools.ts";

export class HostPair implements AsyncDisposable {
  private constructor(readonly old: Host, readonly fresh: Host, private readonly resources: AsyncDisposableStack) {}

  /** They are `old-host` and `new-host`, to ssh too. Neither has a config yet. */
  static async start(options: HostOptions = {}): Promise<HostPair> {
    await needTools("sshd");
    await using resources = new AsyncDisposableStack();
    const old = resources.use(await Host.start({ ...options, hostname: "old-host" }));
    const fresh = resources.use(await Host.start({ ...options, hostname: "new-host", repository: old.repository }));
    const [one, other] = [old, fresh].map((host) => host.path("").split("/")[2]!);
    const args = ["link", "add", "cable", "netns", one, "type", "veth", "peer", "name", "cable", "netns", other];
    if (!(await new Deno.Command("ip", { args }).spawn().status).success) throw new Error("No cable was laid");
    const keys = `${old.shared}/ssh`;
    await old.sh(`mkdir ${keys}; for key in host client; do ssh-keygen -q -t ed25519 -N '' -f ${keys}/$key; done`);
    for (const [index, host] of [old, fresh].entries()) {
      await host.sh(`ip address add 10.99.0.${index + 1}/24 dev cable; ip link set cable up
        echo '10.99.0.${2 - index} ${index === 0 ? "new" : "old"}-host' >>/etc/hosts
        mkdir -m 700 /root/.ssh; cd /root/.ssh
        cp ${keys}/client id_ed25519; cp ${keys}/client.pub authorized_keys; echo "* $(<${keys}/host.pub)" >known_hosts`);
      const sshd = [`${TOOLS}/bin/sshd`, "-D", "-e", "-f", "/dev/null", "-h", `${keys}/host`, "-o", "PidFile=none"];
      await host.startServer(sshd, { port: 22 });
    }
    return new HostPair(old, fresh, resources.move());
  }

  async init(overrides?: Record<string, unknown>): Promise<void> {
    for (const host of [this.old, this.fresh]) await host.init(overrides);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.resources.disposeAsync();
  }
}
