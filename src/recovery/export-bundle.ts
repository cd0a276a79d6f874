import { randomInt } from "node:crypto";
import type { RepositoryContext } from "../context.ts";
import { bundleOf } from "./bundle.ts";
import { gatherContents, membersOf } from "./contents.ts";
import { packZip, unpackZip } from "./zip.ts";

export const PASSPHRASE_TYPES = ["words", "random"] as const;

const ALPHANUMERICS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789";

/** Five made-up words that can be read out (94 bits), or 24 letters and digits. */
export function generatePassphrase(type: typeof PASSPHRASE_TYPES[number]): string {
  const pick = (letters: string): string => letters.charAt(randomInt(letters.length));
  const repeat = (length: number, make: () => string): string[] => Array.from({ length }, make);
  const word = (): string => repeat(3, () => pick("bdfghjklmnprstvz") + pick("aeiou")).join("");
  return type === "words" ? repeat(5, word).join("-") : repeat(24, () => pick(ALPHANUMERICS)).join("");
}

/** A bundle as one AES ZIP with a passphrase of its own, read back once. Nothing of it is kept on this host. */
export async function exportBundle(
  context: RepositoryContext,
  passphrase: string,
  withSshKey: boolean,
): Promise<Uint8Array> {
  const { host, kopia: { connection } } = context.repository;
  const contents = await gatherContents(context, connection.password);
  const storages = contents.storages.map((storage) => {
    const keys = withSshKey ? [] : storage.files.filter(({ purpose }) => purpose === "SSH key");
    for (const { path } of keys) {
      context.reporter.warning(`The export lacks the SSH key ${path}`, "Keep it elsewhere, or pass --include-ssh-key.");
    }
    return { ...storage, files: storage.files.filter((file) => !keys.includes(file)) };
  });
  const bundle = { ...contents, storages, createdAt: new Date(), host, bundlePassword: "" };
  const zip = await packZip(membersOf(bundle, await Deno.readFile(connection.configFile), undefined), passphrase);
  bundleOf(await unpackZip(zip, passphrase, "The export"), "The export");
  return zip;
}
