import { existsSync } from "node:fs";
import { unescape } from "node:querystring";
import { expandHome } from "../../config/locate.ts";
import type { Config } from "../../config/schema.ts";
import type { Backend } from "../backend.ts";
import { type Interview, matching, type StorageChoice } from "../interview.ts";
import { makeParams, type Params, withoutEmpty } from "../params.ts";
import { bracketed, listOverSftp, PINNED_HOSTS, prepareSshAccess, SSH_KEY } from "../ssh.ts";

export const sftp: Backend = {
  type: "sftp",
  required: ["path", "host"],
  location: { host: "host", port: "port", username: "username", path: "path" },
  implied: { port: "22", username: "root" },
  credentials: [
    { flag: "keyfile", field: "keyfile" },
    { flag: "key-data", field: "keyData", secret: true },
    { flag: "sftp-password", field: "password", secret: true },
    { flag: "known-hosts", field: "knownHostsFile" },
    { flag: "known-hosts-data", field: "knownHostsData" },
  ],
  files: { keyfile: "SSH key", "known-hosts": "SSH known hosts" },
  describe: ({ username, host, port = "22", path = "" }) =>
    `sftp://${username}@${host}${port === "22" ? "" : `:${port}`}${path.startsWith("/") ? "" : "/~/"}${path}`,

  /** Understands the shapes that Kopia rejects: `--path user@host:/path`, `--path sftp://…` and `--sftp-port`. */
  normalize(params, config, earlier) {
    const { "sftp-port": port, path: written = "", ...given } = params.values;
    const said = { ...withoutEmpty({ port }), ...splitPath(written, given.host), ...given };
    const noted = notedByPython(config, said.host);
    // Where the shape is broken, only the Python tool's connection may know the user, the port or the real path.
    const sameStorage = earlier?.host === said.host && [said.path, written].includes(earlier?.path);
    const worked = sameStorage && !given.username ? { username: earlier?.username, port: earlier?.port } : {};
    const path = sameStorage ? earlier?.path : said.path;
    const fallback = withoutEmpty({ username: noted.ssh_user ?? "root", port: noted.port });
    return {
      ...params,
      values: withoutEmpty({ ...fallback, ...withoutEmpty(worked), ...said, path, host: bracketed(said.host ?? "") }),
    };
  },

  defaults(config) {
    const { ssh_key, known_hosts } = notedByPython(config);
    const firstThere = (...paths: (string | undefined)[]): string | undefined =>
      paths.find((path) => path && existsSync(expandHome(path)));
    return withoutEmpty({
      keyfile: firstThere(ssh_key, SSH_KEY, "~/.ssh/id_ed25519", "~/.ssh/id_rsa"),
      "known-hosts": firstThere(known_hosts, "~/.ssh/known_hosts", PINNED_HOSTS),
    });
  },

  lacking({ values, switches }) {
    if (switches.includes("external")) return undefined;
    if (!values.keyfile && !values["key-data"] && !values["sftp-password"]) return "Name an SSH key with --keyfile.";
    if (!values["known-hosts"] && !values["known-hosts-data"]) return "Name the server's keys with --known-hosts.";
    return undefined;
  },

  listNames: ({ values }, signal) => listOverSftp(values, signal),

  translate(params) {
    const { values } = params;
    if (!values["sftp-password"] && !values["key-data"]) return { params };
    const settings = {
      path: values.path,
      host: values.host,
      port: Number(values.port ?? 22),
      username: values.username,
      password: values["sftp-password"],
      keyData: values["key-data"],
      ...values["known-hosts-data"]
        ? { knownHostsData: values["known-hosts-data"] }
        : { knownHostsFile: values["known-hosts"] },
    };
    return { params, settings };
  },
};

function splitPath(written: string, knownHost?: string): Params["values"] {
  const url = /^(?:sftp|ssh):\/\/(?:([^/:]+)(?::([^/]*))?@)?(\[[^\]]+\]|[^/:]+)(?::(\d*))?(\/.*)$/.exec(written);
  const short = /^(?:([^/:]+)@)?(\[[^\]]+\]|[^/:]+):(.+)$/.exec(written);
  const [username, password, host, port, path] = url?.slice(1) ?? [short?.[1], "", short?.[2], "", short?.[3]];
  const isPlainPath = !path || !url && !username && knownHost !== undefined && host !== knownHost;
  // An SFTP server expands no ~, but relative paths start in the home directory.
  if (isPlainPath) return { path: written.replace(/^~\//, "") };
  return withoutEmpty({
    username,
    host,
    port,
    path: path.replace(/^\/?~\//, ""),
    "sftp-password": unescape(password ?? ""),
  });
}

/** The config's top-level `credentials`, unless they are about another host. */
function notedByPython({ credentials }: Config, host?: string): Params["values"] {
  const noted = withoutEmpty(
    Object.fromEntries(Object.entries(credentials).map(([key, value]) => [key, String(value)])),
  );
  const names = [noted.host, noted.peer_fqdn, noted.peer_hostname, noted.peer_ip].filter(Boolean);
  return host && names.length > 0 && !names.includes(host) ? {} : noted;
}

export const sftpChoice: StorageChoice = {
  label: "SFTP",
  hint: "any server with SSH",
  async ask(interview) {
    const host = await interview.text("Server", {
      check: matching(/^(\w[\w.-]*|[\da-f]*:[\da-f]*:[\da-f:]+)$/i, "Give its name or address alone"),
    });
    return { params: await askSftpLogin(interview, host) };
  },
};

/** Asks what is left to know about an SSH server, and sets up the login to it. */
export async function askSftpLogin(interview: Interview, host: string): Promise<Params> {
  const isPort = (text: string): boolean => /^[1-9]\d*$/.test(text) && Number(text) < 65536;
  const port = await interview.text("SSH port", {
    initial: "22",
    check: (text) => isPort(text) ? undefined : "1 to 65535",
  });
  const username = await interview.text("User", {
    initial: "root",
    check: matching(/^\w[\w.@-]*$/, "That is no user name"),
  });
  const path = await interview.text("Directory there (relative: in the user's home)", { initial: "kopia-repository" });
  const login = await prepareSshAccess(interview, { host, port, username });
  return makeParams("sftp", { path, ...login, port: port === "22" ? undefined : port });
}
