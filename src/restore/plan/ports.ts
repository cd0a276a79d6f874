import { type Container, nameOf } from "../../docker/containers.ts";
import { Failure } from "../../errors.ts";
import { unlessMissing } from "../../host/files.ts";
import type { Inventory } from "../../units/unit.ts";

interface Port {
  /** Like `8080/tcp`. */
  port: string;
  /** Empty for every address. */
  address: string;
}

/** The fixed host ports of `starting` that something else holds. `leaving` give theirs up. */
export async function portClashes(
  starting: Container[],
  leaving: Container[],
  { containers: all, enginePid }: Inventory,
): Promise<Failure[]> {
  const wanted = starting.filter(hasOwnPorts).flatMap((container) =>
    published(container.HostConfig.PortBindings).map((port) => ({ container, ...port }))
  );
  if (wanted.length === 0) return [];
  const held = all.filter(({ State }) => State.Running).filter(hasOwnPorts).flatMap((container) =>
    published(container.NetworkSettings.Ports).map((port) => ({ container, ...port }))
  );
  const onHostNetwork = leaving.some(({ State, HostConfig }) => State.Running && HostConfig.NetworkMode === "host");
  const listening = onHostNetwork || !enginePid ? [] : await listeningPorts(enginePid);
  return wanted.flatMap((port) => {
    const holders = held.filter((other) => collide(port, other)).map(({ container }) => container);
    const other = holders.find((container) => !leaving.includes(container));
    if (!other && (holders.length > 0 || !listening.some((each) => collide(port, each)))) return [];
    const holder = other ? `container ${nameOf(other)}` : "a program on the host";
    return new Failure(
      `Port ${port.port} of ${nameOf(port.container)} is taken by ${holder}`,
      "Stop that first, or restore with --no-start.",
    );
  });
}

/** Podman shows a pod's ports on each of its containers, but its infra container holds them. */
function hasOwnPorts({ Podman }: Container): boolean {
  return Podman?.role === "infra" || !Podman?.pod?.shares.includes("net");
}

function published(bindings: Container["HostConfig"]["PortBindings"]): Port[] {
  return Object.entries(bindings ?? {}).flatMap(([inside, list]) =>
    (list ?? []).filter(({ HostPort }) => /^[1-9]\d*$/.test(HostPort)).map(({ HostIp, HostPort }) => ({
      port: `${HostPort}/${inside.split("/")[1] ?? "tcp"}`,
      address: ["0.0.0.0", "::"].includes(HostIp) ? "" : HostIp,
    }))
  );
}

function collide(a: Port, b: Port): boolean {
  return a.port === b.port && (a.address === "" || b.address === "" || a.address === b.address);
}

/** In that process's network namespace. */
async function listeningPorts(pid: number): Promise<Port[]> {
  const tables = await Promise.all(["tcp", "tcp6", "udp", "udp6"].map(async (table) => {
    const text = await unlessMissing(Deno.readTextFile(`/proc/${pid}/net/${table}`)) ?? "";
    return [...text.matchAll(/^ *\d+: (\w+):(\w+) 0+:0000 (?:0A|07) /gm)].map(([, address = "", port = ""]) => (
      { port: `${parseInt(port, 16)}/${table.slice(0, 3)}`, address: parseAddress(address) }
    ));
  }));
  return tables.flat();
}

function parseAddress(hex: string): string {
  if (/^0+$/.test(hex)) return "";
  return hex.length === 8 ? Uint8Array.fromHex(hex).reverse().join(".") : hex;
}
