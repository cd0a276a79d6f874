import type { Machine } from "./machine.ts";
import { needTools, TOOLS } from "./tools.ts";

const CONTROL = "http://127.0.0.1:9911";
const PROGRAMS = `${TOOLS}/tailscale`;
const env = {
  TS_NO_LOGS_NO_SUPPORT: "true",
  TS_ASSUME_NETWORK_UP_FOR_TEST: "1",
  TS_PANIC_IF_HIT_MAIN_CONTROL: "1",
  TS_DISABLE_PORTMAPPER: "1",
  TS_LOGS_DIR: "/var/log",
  TS_NETCHECK_GENERATE_204_URL: `${CONTROL}/generate_204`,
};

/** Installs Tailscale on the machine and starts its daemon, logged out, beside a control server on loopback. */
export async function installTailscale(host: Machine) {
  await needTools("tailscale");
  await host.sh(`ln -s ${PROGRAMS}/tailscale /usr/local/bin; mkdir -p /run/tailscale`);
  await host.startServer([`${PROGRAMS}/testcontrol`], { env, port: 9911 });
  return await startNode(host, host.hostname, "/run/tailscale/tailscaled.sock", "ts0");
}

/** Another node, in user space, which passes connections to its address on to the machine's loopback. */
export async function startPeer(host: Machine, name: string) {
  const node = await startNode(host, name, `/run/${name}.sock`, "userspace-networking");
  await node.up();
  return { ...node, ip: await host.sh(`tailscale --socket=/run/${name}.sock ip -4`) };
}

async function startNode(host: Machine, name: string, socket: string, tun: string) {
  const flags = [`--tun=${tun}`, `--statedir=/var/lib/tailscale-${name}`, `--socket=${socket}`, "--port=0"];
  const process = await host.startServer([`${PROGRAMS}/tailscaled`, ...flags], { env, ready: "-> NeedsLogin" });
  const up = () =>
    host.sh(
      `tailscale --socket=${socket} up --login-server=${CONTROL} --hostname=${name} --accept-dns=false --netfilter-mode=off`,
      { env },
    );
  return { process, up };
}
