import { Buffer } from "node:buffer";
import { homedir } from "node:os";
import { join } from "node:path";
import { z } from "zod";
import { Failure } from "../errors.ts";
import { parseJson, readJson, unlessMissing } from "../host/files.ts";
import { runProgram } from "../host/process.ts";
import { registerSecret } from "../host/secrets.ts";

const HUB = "index.docker.io";
const HUB_KEY = `https://${HUB}/v1/`;
const HELPER_MS = 30_000;

const helperName = z.string().regex(/^[\w.-]*$/);
const clientConfigSchema = z.object({
  auths: z.record(
    z.string(),
    z.object({ auth: z.string(), username: z.string(), password: z.string(), identitytoken: z.string() }).partial(),
  ).nullish(),
  credsStore: helperName.optional(),
  credHelpers: z.record(z.string(), helperName).nullish(),
});

interface Login {
  serveraddress?: string;
  username?: string;
  password?: string;
  identitytoken?: string;
}

/**
 * Makes a request with this host's `docker login` for an image's registry. A login that cannot be read does not keep
 * a public image away: it is named only if the request fails.
 */
export async function withLogin<T>(
  reference: string,
  signal: AbortSignal,
  request: (headers: Record<string, string>) => Promise<T>,
): Promise<T> {
  const registry = registryOf(reference);
  const problems: unknown[] = [];
  let login: Login | undefined;
  for (const directory of await clientDirectories()) {
    login ??= await loginIn(directory, registry, signal).catch((error: unknown) => void problems.push(error));
  }
  [login?.password, login?.identitytoken].forEach(registerSecret);
  const header = new TextEncoder().encode(JSON.stringify(login ?? {})).toBase64({ alphabet: "base64url" });
  return await request({ "X-Registry-Auth": header }).catch((error: unknown) => {
    throw problems.length > 0 ? new AggregateError([error, ...problems]) : error;
  });
}

async function loginIn(directory: string, registry: string, signal: AbortSignal): Promise<Login | undefined> {
  const serveraddress = registry === HUB ? HUB_KEY : registry;
  const config = await readJson(join(directory, "config.json"), clientConfigSchema);
  const helper = config?.credHelpers?.[serveraddress] ?? config?.credsStore;
  const [, entry] = Object.entries(config?.auths ?? {}).find(([key]) => hostOf(key) === registry) ?? [];
  const [, username = entry?.username, password = entry?.password] =
    /^(.*?):(.*)$/s.exec(Buffer.from(entry?.auth ?? "", "base64").toString()) ?? [];
  const login = helper && await askHelper(helper, serveraddress, signal) ||
    { username, password, identitytoken: entry?.identitytoken };
  return login.password || login.identitytoken ? { ...login, serveraddress } : undefined;
}

function registryOf(reference: string): string {
  const [first = "", ...rest] = reference.split("/");
  return rest.length > 0 && /[.:]|^localhost$/.test(first) ? hostOf(first) : HUB;
}

function hostOf(address: string): string {
  const host = address.replace(/^https?:\/\//, "").replace(/\/.*/, "");
  return ["docker.io", "registry-1.docker.io"].includes(host) ? HUB : host;
}

/** People log in as themselves, and then run this with sudo. */
async function clientDirectories(): Promise<string[]> {
  const user = Deno.env.get("SUDO_USER");
  const accounts = user && await unlessMissing(Deno.readTextFile("/etc/passwd")) || "";
  const home = accounts.split("\n").map((line) => line.split(":")).find(([name]) => name === user)?.[5];
  return [Deno.env.get("DOCKER_CONFIG") || [], [homedir(), home || []].flat().map((each) => join(each, ".docker"))]
    .flat();
}

async function askHelper(name: string, server: string, signal: AbortSignal): Promise<Login | undefined> {
  const program = `docker-credential-${name}`;
  const hint = `Run "docker login ${server}" as root.`;
  const { code, stdout, stderr } = await runProgram(program, ["get"], {
    input: server,
    signal: AbortSignal.any([signal, AbortSignal.timeout(HELPER_MS)]),
  });
  if (code !== 0 && /credentials not found/i.test(stdout + stderr)) return undefined;
  if (code !== 0) throw new Failure(`${program} failed: ${(stderr || stdout).trim().split("\n")[0]}`, hint);
  const schema = z.object({ Username: z.string(), Secret: z.string() });
  const { Username, Secret } = parseJson(stdout, schema, `The answer of ${program}`, hint);
  return Username === "<token>" ? { identitytoken: Secret } : { username: Username, password: Secret };
}
