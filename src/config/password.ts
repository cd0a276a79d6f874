import { Failure } from "../errors.ts";
import { registerSecret } from "../host/secrets.ts";
import type { Config } from "./schema.ts";
import { readTextAsSaved } from "./text-file.ts";

/** What the Python tool's template holds. Everybody knows it. */
export const PLACEHOLDER_PASSWORD = "CHANGE_ME_TO_A_SECURE_PASSWORD";

/** The password of the repository and its replicas. `kopia.password_file` wins over `kopia.password`. */
export async function repositoryPassword({ kopia, path }: Config): Promise<string> {
  const password = kopia.password_file ? await readSecretFile(kopia.password_file) : kopia.password?.trim();
  if (password) return password;
  throw new Failure(`${path} has no repository password`, "Set kopia.password_file or kopia.password.");
}

/** A file's one secret, without the white space around it. From here on it is masked in messages. */
export async function readSecretFile(path: string): Promise<string> {
  const secret = (await readTextAsSaved(path)).trim();
  if (secret === "") throw new Failure(`${path} is empty`, "Put the password in it.");
  registerSecret(secret);
  return secret;
}
