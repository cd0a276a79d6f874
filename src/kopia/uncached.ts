import { join } from "node:path";
import { z } from "zod";
import type { Reporter } from "../events.ts";
import { readJson, writeJson } from "../host/files.ts";
import { Kopia } from "./kopia.ts";
import type { Repository } from "./repository.ts";

/** The same repository, with every read answered by the storage. `scratch` is root-only, and must outlive the result. */
export async function withoutCache(repository: Repository, scratch: string, reporter: Reporter): Promise<Repository> {
  const { connection } = repository.kopia;
  const configFile = join(scratch, "uncached.config");
  await writeJson(configFile, { ...await readJson(connection.configFile, z.looseObject({})), caching: {} });
  return { ...repository, kopia: new Kopia({ ...connection, configFile }, reporter) };
}
