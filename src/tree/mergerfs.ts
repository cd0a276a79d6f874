// Asks a mergerfs pool for its branches and settings. These calls can hang with the pool, so they belong in guarded work.
import { statfsSync } from "node:fs";
import { join, relative } from "node:path";
import { z } from "zod";
import { Failure } from "../errors.ts";
import { guarded } from "../host/guard/guarded.ts";
import { mountThatMayHang } from "../host/guard/may-hang.ts";
import { cString, ERRNO, errno, libc, SystemError, unlessGone } from "../host/libc.ts";
import { mountOf, type MountPoint, parseMounts } from "../host/mounts.ts";
import { toRaw } from "../host/raw-path.ts";
import { openDirectory } from "./cursor.ts";

export const MERGERFS = "fuse.mergerfs";
const CONTROL_FILE = ".mergerfs";

const sizeSchema = z.string().regex(/^\d+[BKMGT]?$/i).transform((text) =>
  parseInt(text) * 1024 ** Math.max(0, "BKMGT".indexOf(text.slice(-1).toUpperCase()))
);
const BRANCH = /^(?<named>.*)=(?<mode>\w+)(?:,(?<reserved>\w+))?$/s;
const branchSchema = z.string().transform((text): unknown => ({ ...BRANCH.exec(text)?.groups }))
  .pipe(z.object({ named: z.string(), mode: z.enum(["RW", "NC", "RO"]), reserved: sizeSchema.optional() }));

export interface Branch {
  /** Its top as the pool names it, and with links resolved. */
  named: string;
  top: string;
  /** "NC" takes no new files, and "RO" no changes at all. */
  mode: "RW" | "NC" | "RO";
  /** The pool puts no new file on a branch with fewer free bytes. */
  reserved: number;
}

/** A pool, as seen from one directory in it. */
export interface Pool {
  directory: string;
  /** That directory's path from the top of the pool, and so from the top of each branch. */
  inside: string;
  control: string;
  /** Those that exist here, in the order in which the pool searches them. */
  branches: Branch[];
}

/** Makes no call on the pool. */
export function isOnMergerfs(realPath: string): boolean {
  return mountThatMayHang(realPath)?.type === MERGERFS && mountOf(realPath, mountTable())?.type === MERGERFS;
}

/** Undefined on other filesystems, where only a part of the pool is mounted, and with `xattr=nosys`. */
export function poolOf(directory: string): Pool | undefined {
  if (!isOnMergerfs(directory)) return undefined;
  const mounts = mountTable();
  const own = mountOf(directory, mounts);
  const whole = mounts.find((mount) =>
    mount.device === own?.device && mount.root === "/" && mountOf(mount.path, mounts)?.device === mount.device
  );
  const control = whole && join(whole.path, CONTROL_FILE);
  const listed = control && ask(control, "branches");
  if (!own || !control || !listed) return undefined;
  const reservedByAll = understood(sizeSchema, ask(control, "minfreespace") ?? "0", control);
  const branches = listed.split(":").flatMap((text) => {
    const { named, mode, reserved = reservedByAll } = understood(branchSchema, text, control);
    const top = realPathIfThere(named);
    return top === undefined ? [] : [{ named, top, mode, reserved }];
  });
  return { directory, inside: relative("/", join(own.root, relative(own.path, directory))), control, branches };
}

/** The tops of the branches. None where the pool has a disk that is not mounted in our view, as in a sandbox. */
export const branchTopsOf = guarded("branchTopsOf", (pool): string[] => {
  const [tops, mounts] = [poolOf(pool)?.branches.map(({ top }) => top) ?? [], mountTable()];
  // A listing may wake the disks.
  if (tops.every((top) => mountOf(top, mounts)?.path !== "/")) return tops;
  const shown = [...Deno.readDirSync(pool)];
  const seen = new Set(tops.flatMap((top) => [...Deno.readDirSync(top)].map(({ name }) => name)));
  return shown.every(({ name }) => seen.has(name)) ? tops : [];
});

/** The pool, if we find the directory on just the branches where the pool finds it. From a container, we may not. */
export function poolInSight(directory: string): Pool | undefined {
  const pool = poolOf(directory);
  if (!pool) return undefined;
  const seen = branchesWithDirectory(pool).map(({ named }) => join(named, pool.inside, "."));
  const told = copiesOf(directory)?.map((path) => join(path, ".")) ?? seen;
  return seen.length > 0 && seen.join("\0") === told.join("\0") ? pool : undefined;
}

/** Where the pool finds a path on its branches. Undefined if it does not tell. */
export function copiesOf(realPath: string): string[] | undefined {
  return ask(realPath, "allpaths")?.split("\0");
}

/** Undefined where this version of mergerfs has no such setting. */
export function settingOf({ control }: Pool, name: string): string | undefined {
  return ask(control, name);
}

/** Whether a new entry goes only to a branch that has its parent. A rename then makes no parent either. */
export function preservesPaths(pool: Pool): boolean {
  return /^(ep|msp|newest)/.test(settingOf(pool, "func.create") ?? "");
}

/** For how long the kernel may still show a name or a size that has changed on a branch. */
export function cacheSeconds(pool: Pool): number {
  const seconds = z.coerce.number().min(0);
  return Math.max(
    ...["cache.attr", "cache.entry", "cache.negative_entry"]
      .map((name) => understood(seconds, settingOf(pool, name) ?? "0", pool.control)),
  );
}

/** Where the pool's directory is, or would be, on a branch. */
export function pathOn({ inside }: Pool, { top }: Branch): string {
  return join(top, inside);
}

export function branchesWithDirectory(pool: Pool): Branch[] {
  return pool.branches.filter((branch) => {
    using directory = unlessGone(() => openDirectory(pathOn(pool, branch)));
    return directory !== undefined;
  });
}

/** The bytes that the pool would still put on a branch. */
export function roomOn({ top, mode, reserved }: Branch): number {
  const { bavail, bsize } = statfsSync(top);
  return mode === "RW" ? Math.max(0, bavail * bsize - reserved) : 0;
}

function ask(path: string, name: string): string | undefined {
  const value = new Uint8Array(64 * 1024);
  const size = libc.lgetxattr(cString(toRaw(path)), cString(`user.mergerfs.${name}`, 1), value, BigInt(value.length));
  if (size >= 0) return new TextDecoder().decode(value.subarray(0, size));
  if (errno() === ERRNO.ENODATA || errno() === ERRNO.ENOTSUP) return undefined;
  throw new SystemError(errno(), `ask mergerfs for ${name} at`, toRaw(path));
}

function understood<T>(schema: z.ZodType<T>, text: string, control: string): T {
  const parsed = schema.safeParse(text);
  if (parsed.success) return parsed.data;
  throw new Failure(`${control} has a setting that is not understood: ${text}`, "Report this with mergerfs's version.");
}

function realPathIfThere(path: string): string | undefined {
  try {
    return Deno.realPathSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
}

function mountTable(): MountPoint[] {
  return parseMounts(Deno.readTextFileSync("/proc/self/mountinfo"));
}
