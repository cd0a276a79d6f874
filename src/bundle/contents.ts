// Gathers what a bundle takes from this host, and lays it out as the bundle's files.
import { basename } from "node:path";
import type { z } from "zod";
import { readTextAsSaved } from "../config/text-file.ts";
import type { Context } from "../context.ts";
import { shellQuote } from "../host/shell-words.ts";
import { collectStorageAccess, type StorageAccess } from "../storage/storage-access.ts";
import { VERSION } from "../version.ts";
import type { Members } from "./archive.ts";
import { type Bundle, BUNDLE_FORMAT, checksumList, type descriptionSchema, MEMBER, sha256 } from "./bundle.ts";
import { carriedFiles } from "./carried-files.ts";
import { readme, recoverScript } from "./instructions.ts";

/** What a bundle takes from this host. It is out of date when any of this changes. */
export type BundleContents = Pick<Bundle, "configText" | "repositoryPassword" | "storages" | "files">;

export async function gatherContents(context: Context, repositoryPassword: string): Promise<BundleContents> {
  return {
    configText: await readTextAsSaved(context.config.path),
    repositoryPassword,
    storages: await collectStorageAccess(context),
    files: await carriedFiles(context.config),
  };
}

/** One hash for each thing that can put a bundle out of date, by what it is called in a message. */
export function fingerprintsOf(
  { configText, repositoryPassword, storages, files }: BundleContents,
): Record<string, string> {
  // rclone rewrites its config whenever it renews a token.
  const access = storages.map((storage) => storage.kopia_params.startsWith("rclone") ? storage.kopia_params : storage);
  return {
    "the config": sha256(configText),
    "the repository's password": sha256(repositoryPassword),
    "the access to the storage": sha256(JSON.stringify(access)),
    "a file that the config names": sha256(JSON.stringify(files)),
  };
}

/** `bundle.json` is for the program. The files under `credentials/` hold the same, for a person with bare Kopia. */
export function membersOf(bundle: Required<Bundle>, connection: Uint8Array, programHash: string | undefined): Members {
  const { host, machine, storages, files } = bundle;
  const members: Members = new Map();
  const add = (name: string, content: string | Uint8Array): void =>
    void members.set(name, typeof content === "string" ? new TextEncoder().encode(content) : content);
  const description: z.input<typeof descriptionSchema> = {
    format: BUNDLE_FORMAT,
    program: VERSION,
    created_at: bundle.createdAt.toISOString(),
    host,
    machine: { id: machine.id, hostname: machine.hostname },
    bundle_password: bundle.bundlePassword,
    storages,
    files,
  };
  add(MEMBER.description, `${JSON.stringify(description, null, 2)}\n`);
  add(MEMBER.config, bundle.configText);
  add(MEMBER.password, `${bundle.repositoryPassword}\n`);
  add("repository.config", connection);
  const places = storages.map((storage) => {
    const directory = storage.replica ? `credentials/replicas/${safeName(storage.replica)}` : "credentials";
    add(`${directory}/env-vars.txt`, variablesOf(storage));
    if (storage.tailscale) add(`${directory}/tailscale.json`, `${JSON.stringify(storage.tailscale, null, 2)}\n`);
    const filesDirectory = storage.kopia_params.startsWith("sftp") ? `${directory}/ssh-keys` : directory;
    const placed = storage.files.map(({ path, base64 }) => {
      let name = `${filesDirectory}/${safeName(basename(path))}`;
      while (members.has(name)) name += "_";
      add(name, Uint8Array.fromBase64(base64));
      return { name, path };
    });
    return { storage, directory, files: placed };
  });
  if (programHash) add("program.sha256", `${programHash}  kopi-docka\n`);
  add("recover.sh", recoverScript());
  add("README.txt", readme(bundle, places));
  add(MEMBER.checksums, checksumList(members));
  return members;
}

function safeName(name: string): string {
  return name.replace(/[^\w.-]|^\./g, "_");
}

function variablesOf({ environment }: StorageAccess): string {
  const lines = Object.entries(environment).map(([name, value]) => `${name}=${shellQuote(value)}\n`);
  return `# Read these into a shell with: set -a; . ./THIS_FILE; set +a\n${lines.join("")}`;
}
