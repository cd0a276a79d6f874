import { basename } from "node:path";
import type { z } from "zod";
import { expandHome } from "../config/locate.ts";
import type { Config } from "../config/schema.ts";
import { readTextAsSaved } from "../config/text-file.ts";
import type { Hook } from "../config/unit-schema.ts";
import type { Context } from "../context.ts";
import { unlessMissing } from "../host/files.ts";
import { splitWords } from "../host/words.ts";
import { configuredHooks } from "../service/configured-hooks.ts";
import { collectStorageAccess, type StorageAccess } from "../storage/storage-access.ts";
import { VERSION } from "../version.ts";
import type { Members } from "./archive.ts";
import {
  type Bundle,
  BUNDLE_FORMAT,
  type CarriedFile,
  checksumList,
  type descriptionSchema,
  MEMBER,
  sha256,
} from "./bundle.ts";
import { readme, recoverScript } from "./instructions.ts";

const MAX_CARRIED_BYTES = 1_000_000;
const PACKAGED_PROGRAM = /^\/(s?bin|lib\w*|snap|nix|usr(?!\/local\/))\//;

/** What a bundle takes from this host. It is out of date when any of this changes. */
export type Contents = Pick<Bundle, "configText" | "repositoryPassword" | "storages" | "files">;

export async function gatherContents(context: Context, repositoryPassword: string): Promise<Contents> {
  return {
    configText: await readTextAsSaved(context.config.path),
    repositoryPassword,
    storages: await collectStorageAccess(context),
    files: await carriedFiles(context.config),
  };
}

/** The hooks' own scripts, since a restore fails without them, and the notifications' secret. */
async function carriedFiles(config: Config): Promise<CarriedFile[]> {
  const hooks = configuredHooks(config).map(({ hook }) => scriptOf(hook));
  const named = [...hooks, config.notifications.secret_file].filter((path) => typeof path === "string");
  const files: CarriedFile[] = [];
  for (const path of new Set(named.map(expandHome).filter((path) => path.startsWith("/")))) {
    const info = await unlessMissing(Deno.stat(path));
    if (!info?.isFile || info.size > MAX_CARRIED_BYTES) continue;
    files.push({ path, executable: ((info.mode ?? 0) & 0o100) !== 0, base64: (await Deno.readFile(path)).toBase64() });
  }
  return files;
}

/** A command's first word, unless it runs in a container or is a program that the new server's packages bring. */
function scriptOf(hook: Hook): string | undefined {
  if (typeof hook === "string") return hook;
  const [program = ""] = typeof hook.command === "string" ? splitWords(hook.command) ?? [] : hook.command;
  return hook.container === undefined && !PACKAGED_PROGRAM.test(program) ? program : undefined;
}

/** One hash for each thing that can put a bundle out of date, by what it is called in a message. */
export function fingerprintsOf({ configText, repositoryPassword, storages, files }: Contents): Record<string, string> {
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
  const { host, storages, files } = bundle;
  const members: Members = new Map();
  const add = (name: string, content: string | Uint8Array): void =>
    void members.set(name, typeof content === "string" ? new TextEncoder().encode(content) : content);
  const description: z.input<typeof descriptionSchema> = {
    format: BUNDLE_FORMAT,
    program: VERSION,
    created_at: bundle.createdAt.toISOString(),
    host,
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
    const copies = storage.files.map(({ path, base64 }) => {
      let name = `${filesDirectory}/${safeName(basename(path))}`;
      while (members.has(name)) name += "_";
      add(name, Uint8Array.fromBase64(base64));
      return { name, path };
    });
    return { storage, directory, copies };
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
  const lines = Object.entries(environment).map(([name, value]) => `${name}='${value.replaceAll("'", `'"'"'`)}'\n`);
  return `# Read these into a shell with: set -a; . ./THIS_FILE; set +a\n${lines.join("")}`;
}
