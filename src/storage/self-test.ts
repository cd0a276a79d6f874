import { randomBytes } from "node:crypto";
import { join } from "node:path";
import type { Context } from "../context.ts";
import { Failure } from "../errors.ts";
import { writeAtomically } from "../host/files.ts";
import { createRepository } from "../kopia/connect.ts";
import { Kopia } from "../kopia/kopia.ts";
import { KOPIA_USER } from "../kopia/repository.ts";
import { createSnapshot, restoreSnapshot } from "../kopia/snapshots.ts";

const HOST = "selftest";

/** Makes a repository in an empty directory, saves a file, restores it and compares. Touches nothing outside. */
export async function selfTest(
  { reporter, signal }: Omit<Context, "config">,
  directory: string,
  password: string,
): Promise<void> {
  const configFile = join(directory, "repository.config");
  const kopia = new Kopia({ configFile, password, environment: {}, stallSeconds: 60 }, reporter);
  await createRepository(kopia, {
    type: "filesystem",
    flags: { path: join(directory, "repository") },
    switches: [],
    credentials: {},
    environment: {},
    user: KOPIA_USER,
    host: HOST,
    uploadBytesPerSecond: 0,
  }, { encryption: "AES256-GCM-HMAC-SHA256", signal });
  const content = randomBytes(1_000_000);
  await writeAtomically(join(directory, "source/file"), content);
  const { snapshot } = await createSnapshot(kopia, {
    source: `${KOPIA_USER}@${HOST}:/source`,
    tags: {},
    content: { directory: join(directory, "source"), rehash: true },
    signal,
  });
  await restoreSnapshot(kopia, snapshot.id, join(directory, "restored"), { signal });
  if (content.equals(await Deno.readFile(join(directory, "restored/file")))) return;
  throw new Failure(
    "The restored file differs from the saved one",
    `Check this machine's memory and the disk of ${directory}.`,
  );
}
