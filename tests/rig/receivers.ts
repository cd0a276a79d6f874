import type { Host } from "./host.ts";
import type { HostProcess } from "./process.ts";
import { CHECKOUT, needTools, TOOLS } from "./tools.ts";
import { waitFor } from "./wait.ts";

export const RECEIVER = "http://127.0.0.1:8080";
export const SMTP_PASSWORD = "p@ss/word:of#the mailbox";
const TLS_FILES = ["/root/receiver.pem", "/root/receiver.key"];

/** What a server on the host has received. */
export class Receiver {
  private taken = 0;

  constructor(private readonly server: HostProcess) {}

  /** Waits for at least `count` new items, and returns all that are new. */
  async take(count: number) {
    const lines = () => this.server.stdout.split("\n").slice(this.taken, -1);
    await waitFor(() => lines().length >= count, () => `${count} items; got ${lines()}`, 60);
    const items = lines().map((line) => JSON.parse(line));
    this.taken += items.length;
    return items;
  }
}

/** Makes a certificate for localhost, from an authority that the host then trusts. */
export async function trustReceivers(host: Host): Promise<void> {
  await host.sh(`new="openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    $new -subj /CN=authority -keyout authority.key -out authority.pem
    $new -subj /CN=localhost -keyout receiver.key -out receiver.pem -CA authority.pem -CAkey authority.key \\
      -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE
    cat authority.pem >>/etc/ssl/certs/ca-certificates.crt`);
}

/** Serves RECEIVER and, after `trustReceivers`, https://localhost:8443. See http-receiver.ts for its answers. */
export async function startHttpReceiver(host: Host): Promise<Receiver> {
  const tls = await host.exists("/root/receiver.pem") ? TLS_FILES : [];
  const command = ["deno", "run", "--no-config", "--allow-all", `${CHECKOUT}/tests/rig/http-receiver.ts`, ...tls];
  return new Receiver(await host.startServer(command, { ready: "listening" }));
}

/** Needs `trustReceivers`. See smtp-receiver.py for its ports. */
export async function startSmtpReceiver(host: Host): Promise<Receiver> {
  await needTools("aiosmtpd");
  const command = [`${TOOLS}/aiosmtpd/bin/python`, `${CHECKOUT}/tests/rig/smtp-receiver.py`, ...TLS_FILES];
  return new Receiver(await host.startServer([...command, SMTP_PASSWORD], { ready: "listening" }));
}
