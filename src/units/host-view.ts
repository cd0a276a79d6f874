// In our image: whether a path shows us the host's files. The two mount tables say so, without touching a disk.
import { Failure } from "../errors.ts";
import { typeMayHang } from "../host/guard/may-hang.ts";
import { hintToAdd, HOST_PROCESS, hostSetting, inImage, requireOutsideLayer } from "../host/image.ts";
import { AT, check, cString, libc, OPEN } from "../host/libc.ts";
import { isWithin } from "../host/paths.ts";
import { isSystemFilesystem, mountedPlaceOf, parseMountTable, type TableEntry } from "./start-needs/mount-table.ts";

const TABLES = ["/proc/self/mountinfo", `${HOST_PROCESS}/mountinfo`] as const;
const TABLE_CHANGED = 2;
const READINGS = 5;
/** The image needs its own. */
const IMAGES_OWN = /^\/(etc|usr|var|run|tmp|proc|sys|dev|s?bin|lib\w*)$/;

interface Tables {
  ours: TableEntry[];
  hosts: TableEntry[];
}

let watched: number[] | undefined;
let tables: Tables | undefined;

/** The path is well on the host, but our container was not given it. */
export class NotShown extends Failure {}

/** Why we do not have the host's files at a path without links, and at all below it. Undefined if we do. */
export function whyNotShown(realPath: string): NotShown | undefined {
  if (!inImage) return undefined;
  const now = currentTables();
  if (mountedPlaceOf(realPath, now.ours)?.mount.path === "/") return notMounted(realPath);
  const below = [...now.ours, ...now.hosts]
    .filter((mount) => isWithin(mount.path, realPath) && !isSystemFilesystem(mount)).map(({ path }) => path);
  const other = [realPath, ...below].find((path) => !isSameInBoth(path, now));
  return other === undefined ? undefined : new NotShown(
    `kopi-docka's container has other files at ${other} than the host`,
    `Mount it at the host's own path, with ":rslave" so that it follows the host's mounts; see docs/guides/container.md.`,
  );
}

export function requireShown(realPath: string): void {
  const fault = whyNotShown(realPath);
  if (fault) throw fault;
}

/** For a local repository, which must be where the config says for the file on the host and for a bundle too. */
export async function requireAtHostPath(directory: string): Promise<void> {
  requireShown(directory);
  await requireOutsideLayer(directory, "the backups");
}

/**
 * The path by which to learn what the host has at a path: that same one if we see it, else one through /proc.
 * Undefined where only a network or FUSE mount that we lack could tell, because a call there can hang.
 */
export function wayToHost(realPath: string): string | undefined {
  if (!inImage) return realPath;
  const now = currentTables();
  if (isSameInBoth(realPath, now)) return realPath;
  const mount = mountedPlaceOf(realPath, now.hosts)?.mount;
  return mount && mount.path !== "/" && typeMayHang(mount.type) ? undefined : hostSetting(realPath);
}

/** Some files are opened by the name that a container has for them, so a link on the way must lead on for us too. */
export function whyLinkIsNotShown(link: string): NotShown | undefined {
  if (wayToHost(link) === link || currentTables().ours.some(({ path }) => path === link)) return undefined;
  return notMounted(link);
}

function notMounted(path: string): NotShown {
  const top = `/${path.split("/")[1]}`;
  const wanted = /^(.+)\/volumes\/[^/]+\/(_data(\/|$)|\.kopi-docka-)/.exec(path)?.[1] ??
    (IMAGES_OWN.test(top) ? path : top);
  return new NotShown(
    `${path} is not mounted into kopi-docka's container`,
    hintToAdd(`the volume "${wanted}:${wanted}:rslave"`),
  );
}

function isSameInBoth(path: string, { ours, hosts }: Tables): boolean {
  const [our, host] = [mountedPlaceOf(path, ours), mountedPlaceOf(path, hosts)];
  return our !== undefined && our.mount.device === host?.mount.device && our.inside === host.inside;
}

/** The kernel flags an open mount table when it changes. A change between the two readings means reading again. */
function currentTables(): Tables {
  const files = watched ??= TABLES.map((path) =>
    check(libc.openat(AT.workingDirectory, cString(path), OPEN.closeOnExec, 0), "open", path)
  );
  const hasChanged = (): boolean =>
    libc.poll(new Int32Array(files.flatMap((fd) => [fd, TABLE_CHANGED])), BigInt(files.length), 0) !== 0;
  const read = (): Tables => ({
    ours: parseMountTable(Deno.readTextFileSync(TABLES[0])),
    hosts: parseMountTable(Deno.readTextFileSync(TABLES[1])),
  });
  tables ??= read();
  for (let reading = 0; reading < READINGS && hasChanged(); reading++) tables = read();
  return tables;
}
