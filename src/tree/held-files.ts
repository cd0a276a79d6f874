// Finds the files that processes hold for writing. Through a mapping, these can change with no event from the kernel.
import { Failure, messageOf } from "../errors.ts";
import { deadline } from "../host/concurrency.ts";
import { processIds } from "../host/process-table.ts";
import { onAbort } from "../host/process.ts";

/** The mappings of a process cannot be read while it waits for a mount that hangs. */
const PATIENCE_SECONDS = 5;
const ACCESS_MODE = 3;
/** One that is read-only now may have been writable a moment ago. */
const SHARED_MAPPING = /^\S+ ...s \S+ \S+ (\d+)/gm;

/**
 * The inodes, on any filesystem, that are open for writing or in a shared mapping. Only /proc is read, never the files.
 * Throws if a process cannot be looked at.
 */
export async function heldInodes(): Promise<Set<bigint>> {
  const held = new Set<bigint>();
  for (const pid of processIds()) {
    // Descriptors first: a file goes from being open to being only mapped, and never back.
    for (const { name } of unlessEnded(pid, () => [...Deno.readDirSync(`/proc/${pid}/fd`)]) ?? []) {
      if (!unlessEnded(pid, () => Deno.readLinkSync(`/proc/${pid}/fd/${name}`))?.startsWith("/")) continue;
      const details = unlessEnded(pid, () => Deno.readTextFileSync(`/proc/${pid}/fdinfo/${name}`)) ?? "";
      const [, flags = "0", inode = "0"] = /^flags:\s*(\d+)$.*?^ino:\s*(\d+)$/ms.exec(details) ?? [];
      if (parseInt(flags, 8) & ACCESS_MODE) held.add(BigInt(inode));
    }
    for (const [, inode = "0"] of (await mappingsOf(pid)).matchAll(SHARED_MAPPING)) held.add(BigInt(inode));
  }
  return held;
}

async function mappingsOf(pid: number): Promise<string> {
  const { promise, resolve, reject } = Promise.withResolvers<string>();
  using limit = deadline(PATIENCE_SECONDS, () => new Error("it does not answer"));
  using _late = onAbort(limit.signal, () => reject(limit.signal.reason));
  Deno.readTextFile(`/proc/${pid}/maps`).then(resolve, reject);
  return await promise.catch((error: unknown) => throwUnlessEnded(pid, error) ?? "");
}

function unlessEnded<T>(pid: number, read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    return throwUnlessEnded(pid, error);
  }
}

function throwUnlessEnded(pid: number, error: unknown): undefined {
  if (/\(os error (2|3)\)/.test(messageOf(error))) return undefined;
  throw new Failure(`Cannot see the files of process ${pid}: ${messageOf(error)}`, "Check that process.");
}
