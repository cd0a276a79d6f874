// Whether this is kopi-docka's own container image, and what its container must have been given.
import { dirname, resolve } from "node:path";
import { Failure } from "../errors.ts";
import { disk } from "./disk.ts";
import { unlessMissing } from "./files.ts";
import { mountOf, readMounts } from "./mounts.ts";
import { statePath } from "./state.ts";

/** The image's launcher sets it. */
export const inImage = Deno.env.get("KOPI_DOCKA_IN_IMAGE") === "1";

export const RUN_DIRECTORY = "/run/kopi-docka";
export const IMAGE_CONFIG_DIRECTORY = "/etc/kopi-docka";
/** The host's first process, through which /proc shows the host's files and mounts. */
export const HOST_PROCESS = "/proc/1";

const CAPABILITY_BITS = {
  CHOWN: 0,
  DAC_OVERRIDE: 1,
  FOWNER: 3,
  FSETID: 4,
  SYS_PTRACE: 19,
  SYS_ADMIN: 21,
  MKNOD: 27,
  SETFCAP: 31,
};

let lacks: Promise<Failure[]> | undefined;

/** The path by which to read one of the host's own settings. */
export function hostSetting(path: string): string {
  return inImage ? `${HOST_PROCESS}/root${path}` : path;
}

export function hintToAdd(setting: string): string {
  return `Add ${setting} to the container, and create it again; see docs/guides/container.md.`;
}

/** In the image, throws all that the container lacks. With any of it, a point could be wrong or a crash go unmended. */
export async function requireFitContainer(): Promise<void> {
  const found = inImage ? await (lacks ??= findLacks()) : [];
  if (found.length === 0) return;
  throw new Failure(
    `kopi-docka's container lacks ${found.map(({ message }) => message).join("; ")}`,
    hintToAdd(found.map(({ hint }) => hint).join(", ")),
  );
}

async function findLacks(): Promise<Failure[]> {
  if (Deno.uid() !== 0) return [new Failure("the user root", `"user: root"`)];
  const effective = /^CapEff:\s*(\w+)/m.exec(await Deno.readTextFile("/proc/self/status"))?.[1] ?? "0";
  const missing = Object.entries(CAPABILITY_BITS).filter(([, bit]) => !(BigInt(`0x${effective}`) >> BigInt(bit) & 1n))
    .map(([name]) => name);
  const found = missing.map((name) => new Failure(`the capability ${name}`, `"cap_add: [${name}]"`));
  const hostnameFile = (await readMounts()).find(({ path }) => path === "/etc/hostname")?.root ?? "";
  // The engine names a container after its id, so each new one would begin the backups of a new host.
  if (/^[0-9a-f]{12}$/.test(Deno.hostname()) && hostnameFile.includes(Deno.hostname())) {
    found.push(new Failure("the host's name", `"network_mode: host"`));
  }
  const seesHost = await firstMountOf("/proc/self") !== await firstMountOf(HOST_PROCESS);
  if (!seesHost) found.push(new Failure("a view of the host's processes", `"pid: host"`));
  const mayLook = seesHost && !missing.includes("SYS_PTRACE") && await mayLookAtHost();
  if (seesHost && !missing.includes("SYS_PTRACE") && !mayLook) {
    found.push(
      new Failure("the right to look at the host's files", `"security_opt: [apparmor=unconfined, label=disable]"`),
    );
  }
  for (const [path, content] of [[RUN_DIRECTORY, "the lock"], [statePath(), "the journal"]] as const) {
    if (await isInLayer(path) || mayLook && !await isSameAsOnHost(path)) {
      found.push(new Failure(`the host's ${path}, which holds ${content}`, `the volume "${path}:${path}"`));
    }
  }
  return found;
}

/** Its id, which no other mount namespace has. */
async function firstMountOf(process: string): Promise<number> {
  return parseInt(await Deno.readTextFile(`${process}/mountinfo`));
}

function mayLookAtHost(): Promise<boolean> {
  return Deno.readLink(`${HOST_PROCESS}/root`).then(() => true, (error: unknown) => {
    if (error instanceof Deno.errors.PermissionDenied) return false;
    throw error;
  });
}

/** A directory that is yet to be made counts by the nearest one above it. */
async function isSameAsOnHost(path: string): Promise<boolean> {
  const [ours, hosts] = await Promise.all([path, hostSetting(path)].map((each) => unlessMissing(Deno.stat(each))));
  if (!ours && !hosts) return await isSameAsOnHost(dirname(path));
  return ours?.dev === hosts?.dev && ours?.ino === hosts?.ino;
}

/** Whether what is written there is lost with our container. */
export async function isInLayer(path: string): Promise<boolean> {
  if (!inImage) return false;
  const real = await unlessMissing(disk.realPath(resolve(path)));
  if (real === undefined) return await isInLayer(dirname(resolve(path)));
  const mount = mountOf(real, await readMounts());
  return !mount || mount.path === "/";
}

/** In the image, throws unless `what` would outlast our container at that path. */
export async function requireOutsideLayer(path: string, what: string): Promise<void> {
  if (!await isInLayer(path)) return;
  throw new Failure(
    `${path} is in no mount of kopi-docka's container, so ${what} would be lost with it`,
    hintToAdd("a volume that holds it"),
  );
}
