import { createHash } from "node:crypto";
import { accessSync, constants } from "node:fs";
import { join } from "node:path";
import { Failure, messageOf } from "../errors.ts";
import { exists, makePrivateDirectory, namesIn, removeTree, syncDirectory } from "./files.ts";
import { statePath } from "./state.ts";

/** Shared locks that tell other versions to leave our copy alone. They last as long as the process. */
const inUse: Deno.FsFile[] = [];

/** The same places, in the same order, as in the packed form's header. */
function usualPlaces(): string[] {
  const user = Deno.uid();
  const home = Deno.env.get("HOME");
  const cache = Deno.env.get("XDG_CACHE_HOME") || (home && `${home}/.cache`);
  const own = user === 0
    ? ["/var/cache/kopi-docka", statePath()]
    : cache?.startsWith("/")
    ? [`${cache}/kopi-docka`]
    : [];
  return [...own, `/var/tmp/kopi-docka-${user}`, `/tmp/kopi-docka-${user}`];
}

/**
 * A file inside a compiled program cannot be executed. This copies `kopia` out of the directory `embedded`, once, to
 * the first place that only we can write to, checks it against `kopia.sha256`, and returns its path.
 */
export async function unpackKopia(embedded: string, places: string[] = usualPlaces()): Promise<string> {
  const sha256 = (await Deno.readTextFile(join(embedded, "kopia.sha256"))).trim();
  const problems: string[] = [];
  for (const place of places) {
    try {
      return await unpackInto(await privateCache(place), join(embedded, "kopia"), sha256);
    } catch (error) {
      if (error instanceof Failure) throw error;
      problems.push(`${place}: ${messageOf(error)}`);
    }
  }
  throw new Failure(
    `Found no place to unpack Kopia (${problems.join("; ")})`,
    "One of them must be yours alone, have 60 MB free and not be mounted noexec. Or set KOPI_DOCKA_KOPIA.",
  );
}

async function privateCache(place: string): Promise<string> {
  const cache = join(place, "unpacked");
  for (const path of [place, cache]) {
    if (!await exists(path)) await makePrivateDirectory(path);
    const [link, target] = await Promise.all([Deno.lstat(path), Deno.stat(path)]);
    const ours = link.uid === Deno.uid() && target.uid === Deno.uid() && ((target.mode ?? 0) & 0o022) === 0;
    if (!ours) throw new Error("others can write to it");
  }
  return cache;
}

async function unpackInto(cache: string, source: string, sha256: string): Promise<string> {
  using cacheLock = await Deno.open(cache);
  await cacheLock.lock(true);
  const directory = join(cache, `runtime-${sha256}`);
  const kopia = join(directory, "kopia");
  if (!await exists(kopia)) {
    await copyChecked(source, sha256, join(cache, "new"), directory);
    await removeUnusedVersions(cache, directory);
  }
  accessSync(kopia, constants.X_OK);
  const use = await Deno.open(directory);
  await use.lock(false);
  inUse.push(use);
  return kopia;
}

async function copyChecked(source: string, sha256: string, scratch: string, directory: string): Promise<void> {
  await Promise.all([removeTree(scratch), removeTree(directory)]);
  await using cleanup = new AsyncDisposableStack();
  cleanup.defer(() => removeTree(scratch));
  const path = join(await makePrivateDirectory(scratch), "kopia");
  const hash = createHash("sha256");
  {
    using copy = await Deno.open(path, { write: true, createNew: true, mode: 0o700 });
    accessSync(path, constants.X_OK); // Fails on a noexec mount.
    for await (const chunk of (await Deno.open(source)).readable) {
      hash.update(chunk);
      for (let done = 0; done < chunk.length;) done += await copy.write(chunk.subarray(done));
    }
    await copy.sync();
  }
  if (hash.digest("hex") !== sha256) throw new Failure("The Kopia inside this file is damaged", "Install it again.");
  await syncDirectory(scratch);
  await Deno.rename(scratch, directory);
}

async function removeUnusedVersions(cache: string, current: string): Promise<void> {
  for (const name of await namesIn(cache)) {
    const path = join(cache, name);
    if (path === current || !/^(runtime|program)-/.test(name)) continue;
    using old = await Deno.open(path);
    if (await old.tryLock(true)) await removeTree(path);
  }
}
