import { Failure } from "../../errors.ts";
import { formatBytes } from "../../quantities.ts";
import type { StorageChoice } from "../interview.ts";
import { type Peer, surveyTailnet } from "../tailnet.ts";
import { askSftpLogin } from "./sftp.ts";

/** SFTP to a machine on the tailnet, by its address, which needs no MagicDNS. */
export const tailscaleChoice: StorageChoice = {
  label: "Tailscale",
  hint: "another machine on your tailnet",
  async ask(interview) {
    interview.tell(["Measuring the machines on your tailnet..."]);
    const peers = await surveyTailnet(interview.signal);
    const heading = row("Status", "Hostname", "IP", "Free disk", "Latency");
    const ip = await interview.choose(
      `Which machine?\n  ${heading}`,
      peers.map((peer) => ({ value: peer.ip, label: describe(peer) })),
    );
    const peer = peers.find((peer) => peer.ip === ip);
    if (!peer?.online) {
      throw new Failure(
        `${peer?.hostname} is offline`,
        `Turn it on and run "tailscale up" there, or choose another machine.`,
      );
    }
    return {
      params: await askSftpLogin(interview, ip),
      peer: { peer_hostname: peer.hostname, peer_fqdn: peer.dnsName, peer_ip: ip },
    };
  },
};

function describe({ online, hostname, ip, freeBytes, latencyMilliseconds }: Peer): string {
  const free = freeBytes === undefined ? "-" : formatBytes(freeBytes);
  const latency = latencyMilliseconds === undefined ? "-" : `${Math.ceil(latencyMilliseconds)} ms`;
  return row(online ? "online" : "offline", hostname, ip, free, latency);
}

/** 63 columns: a menu in a terminal of 80 breaks longer lines. */
function row(status: string, hostname: string, ip: string, free: string, latency: string): string {
  return [status.padEnd(7), hostname.slice(0, 17).padEnd(17), ip.padEnd(15), free.padStart(9), latency.padStart(7)]
    .join("  ");
}
