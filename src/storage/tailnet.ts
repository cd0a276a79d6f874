import { z } from "zod";
import { expandHome } from "../config/locate.ts";
import { Failure } from "../errors.ts";
import { deadline, mapLimited } from "../host/concurrency.ts";
import { parseJson } from "../host/files.ts";
import { findProgram, runProgram } from "../host/process.ts";
import { SSH_KEY } from "./ssh.ts";

const PROBE_SECONDS = 5;
const PROBES_AT_ONCE = 32;

const statusSchema = z.object({
  BackendState: z.string(),
  Peer: z.record(
    z.string(),
    z.object({
      HostName: z.string(),
      DNSName: z.string().default(""),
      TailscaleIPs: z.array(z.union([z.ipv4(), z.ipv6()])).nullish(),
      Online: z.boolean().default(false),
      ExitNodeOption: z.boolean().default(false),
      Location: z.unknown().optional(),
    }),
  ).nullish(),
});

export interface Peer {
  hostname: string;
  dnsName: string;
  ip: string;
  online: boolean;
  /** Absent where it could not be measured in time. */
  latencyMilliseconds?: number;
  freeBytes?: number;
}

/** The other machines on the tailnet, fastest first. */
export async function surveyTailnet(signal: AbortSignal): Promise<Peer[]> {
  if (!findProgram("tailscale")) {
    throw new Failure(
      "Tailscale is not installed",
      `Install it from https://tailscale.com/download, then run "tailscale up".`,
    );
  }
  using statusLimit = deadline(
    15,
    () => new Failure("Tailscale does not answer", `Run "systemctl restart tailscaled".`),
    signal,
  );
  const { code, stdout } = await runProgram("tailscale", ["status", "--json"], { signal: statusLimit.signal });
  if (code !== 0) {
    throw new Failure("Tailscale is not running", `Run "systemctl start tailscaled", then "tailscale up".`);
  }
  const peers = readPeers(stdout);
  using limit = deadline(PROBE_SECONDS, () => new Error("too slow"), signal);
  const measured = await mapLimited(peers, PROBES_AT_ONCE, (peer) => measure(peer, limit.signal));
  signal.throwIfAborted();
  const rank = (peer: Peer): number => peer.latencyMilliseconds ?? (peer.online ? 1e6 : 2e6);
  return measured.sort((one, other) => rank(one) - rank(other) || one.hostname.localeCompare(other.hostname));
}

/** The peers in the output of `tailscale status --json`, those online first. */
export function readPeers(statusJson: string): Peer[] {
  const status = parseJson(statusJson, statusSchema, "Tailscale's status", "Update Tailscale.");
  if (status.BackendState === "NeedsMachineAuth") {
    throw new Failure("This machine is not yet approved on the tailnet", "Approve it in Tailscale's admin console.");
  }
  if (status.BackendState !== "Running") {
    const state = status.BackendState === "NeedsLogin" ? "logged out" : "not connected";
    throw new Failure(`Tailscale is ${state}`, `Run "tailscale up", then try again.`);
  }
  // Rented exit nodes, of which there are hundreds, hold nobody's backups.
  const machines = Object.values(status.Peer ?? {}).filter((peer) => !(peer.ExitNodeOption && peer.Location));
  const peers = machines.flatMap(({ HostName, DNSName, TailscaleIPs, Online }) =>
    TailscaleIPs?.slice(0, 1).map((ip) => ({
      hostname: HostName,
      dnsName: DNSName.replace(/\.$/, ""),
      ip,
      online: Online,
    })) ?? []
  );
  if (peers.length > 0) return peers.sort((one, other) => Number(other.online) - Number(one.online));
  throw new Failure(
    "There is no other machine on this tailnet",
    `Run "tailscale up" on the machine that is to hold the backups.`,
  );
}

async function measure(peer: Peer, signal: AbortSignal): Promise<Peer> {
  const outputOf = (program: string, args: string[]): Promise<string> =>
    runProgram(program, args, { signal }).then(({ stdout }) => stdout, () => ""); // What fails or is late shows as unknown.
  // The tailnet vouches for the address, and only `df` is run, so no host key is pinned yet.
  const sshOptions = ["BatchMode=yes", "StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null", "ForwardAgent=no"];
  const [ping, disk] = await Promise.all([
    outputOf("tailscale", ["ping", "-c=1", "--timeout=3s", "--until-direct=false", peer.ip]),
    outputOf("ssh", [...sshOptions.map((option) => `-o${option}`), "-i", expandHome(SSH_KEY), peer.ip, "df -Pk ."]),
  ]);
  const [, time, unit] = /^pong .* in ([\d.]+)(m?s)$/m.exec(ping) ?? [];
  const [, freeKilobytes] = /\s(\d+)\s+\d+%/.exec(disk) ?? [];
  return {
    ...peer,
    online: peer.online || time !== undefined,
    latencyMilliseconds: time === undefined ? undefined : Number(time) * (unit === "s" ? 1000 : 1),
    freeBytes: freeKilobytes === undefined ? undefined : Number(freeKilobytes) * 1024,
  };
}
