import type { Config } from "../config/schema.ts";
import type { Params } from "./params.ts";

/** A value that gives access to a storage. It may come from `kopia_params`, the environment or an earlier connection. */
export interface Credential {
  flag: string;
  /** Kopia gets it in the first of these. The others are names that people use too. */
  variables?: string[];
  /** Its name in the storage section of a Kopia config file. */
  field?: string;
  secret?: boolean;
}

/** What Kopia is to be told, where that differs from what people write. */
export interface Translation {
  params: Params;
  /** For every Kopia call. */
  environment?: Record<string, string>;
  /** Kopia's own form of the storage's settings, for secrets that it takes in no variable. */
  settings?: Record<string, unknown>;
}

/** One type of storage: the first word of `kopia_params`. */
export interface Backend {
  type: string;
  required: string[];
  /** The flags that say where the repository is, each with its name in a Kopia config file. */
  location: Record<string, string>;
  /** What a location flag means when it is absent. */
  implied?: Record<string, string>;
  credentials: Credential[];
  /** The flags that name a file, with what that file is. */
  files?: Record<string, string>;
  describe(values: Params["values"]): string;
  /** Brings what people write into one form. `earlier` is the Python tool's connection, if it is of this type. */
  normalize?(params: Params, config: Config, earlier?: Params["values"]): Params;
  /** Credentials to fall back on. */
  defaults?(config: Config): Params["values"];
  /** What is lacking for access, and how to give it; undefined if nothing is. */
  lacking?(params: Params): string | undefined;
  /** What the directory holds, for storage in which Kopia overlooks files that are not its own. */
  listNames?(params: Params, signal: AbortSignal): Promise<string[]>;
  translate?(params: Params, config: Config): Translation;
}

/** Our own switch in `kopia_params`: use the role of the cloud instance that this runs on. */
export const INSTANCE_ROLE = "instance-role";
