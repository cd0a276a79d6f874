import { unusedName } from "../config/copies.ts";
import { newPasswordProblem, readSecretFile } from "../config/password.ts";
import { UsageError } from "../errors.ts";
import type { Reporter } from "../events.ts";
import { exists, removeTree, writeAtomically } from "../host/files.ts";
import { registerSecret } from "../host/secrets.ts";
import { statePath } from "../host/state.ts";
import { randomAlphanumerics } from "./passphrase.ts";

const LENGTH = 48;

export function bundlePasswordFile(): string {
  return statePath("recovery", "bundle-password");
}

/** Exists while nobody has seen the generated password, as after a first bundle that a timer made. */
function unseenMark(): string {
  return `${bundlePasswordFile()}.unseen`;
}

export async function keptBundlePassword(): Promise<string | undefined> {
  return await exists(bundlePasswordFile()) ? await readSecretFile(bundlePasswordFile()) : undefined;
}

/** The password of this host's bundles from now on: the given one, else the kept one, else a new one. */
export async function settleBundlePassword(reporter: Reporter, given?: string): Promise<string> {
  const problem = given === undefined ? undefined : newPasswordProblem(given);
  if (problem) throw new UsageError(problem, "Put another one in the file that --password-file names.");
  const kept = await keptBundlePassword();
  const password = given ?? kept ?? randomAlphanumerics(LENGTH);
  if (password === kept) return password;
  registerSecret(password);
  if (kept !== undefined) {
    const old = await unusedName(`${bundlePasswordFile()}.old`);
    await writeAtomically(old, `${kept}\n`);
    reporter.warning("Bundles have another password from now on", `That of the earlier ones is in ${old}.`);
  }
  await (given === undefined ? writeAtomically(unseenMark(), "") : markBundlePasswordSeen());
  await writeAtomically(bundlePasswordFile(), `${password}\n`);
  return password;
}

export function isBundlePasswordUnseen(): Promise<boolean> {
  return exists(unseenMark());
}

export function markBundlePasswordSeen(): Promise<void> {
  return removeTree(unseenMark());
}
