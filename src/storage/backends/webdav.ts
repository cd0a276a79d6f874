import { basename } from "node:path";
import { unescape } from "node:querystring";
import type { Backend } from "../backend.ts";
import { matching, type StorageChoice } from "../interview.ts";
import { makeParams, withoutEmpty } from "../params.ts";

export const webdav: Backend = {
  type: "webdav",
  required: ["url"],
  location: { url: "url" },
  credentials: [
    { flag: "webdav-username", variables: ["KOPIA_WEBDAV_USERNAME"], field: "username" },
    { flag: "webdav-password", variables: ["KOPIA_WEBDAV_PASSWORD"], field: "password", secret: true },
  ],
  describe: ({ url = "" }) => url,

  /** A login inside the URL would show on Kopia's command line. */
  normalize(params) {
    const [, scheme, user = "", password = "", rest] =
      /^(\w+:\/\/)([^/:]*)(?::([^/]*))?@(.*)$/.exec(params.values.url ?? "") ?? [];
    if (!scheme) return params;
    const login = withoutEmpty({ "webdav-username": unescape(user), "webdav-password": unescape(password) });
    return { ...params, values: { ...login, ...params.values, url: scheme + rest } };
  },

  lacking: ({ values }) =>
    values["webdav-username"] && !values["webdav-password"] ? "Set KOPIA_WEBDAV_PASSWORD." : undefined,

  async listNames({ values }, signal) {
    const { url = "", "webdav-username": user, "webdav-password": password } = values;
    const login = user && `Basic ${new TextEncoder().encode(`${user}:${password}`).toBase64()}`;
    const headers = withoutEmpty({ Depth: "1", Authorization: login });
    const response = await fetch(url.replace(/\/?$/, "/"), { method: "PROPFIND", headers, signal, redirect: "error" });
    const text = await response.text();
    if (!response.ok) throw new Error(`status ${response.status}`);
    const paths = [...text.matchAll(/<(?:\w+:)?href>([^<]+)</g)].map(([, href = ""]) =>
      unescape(href).replace(/\/$/, "")
    );
    // The shortest is the directory itself.
    return paths.sort((one, other) => one.length - other.length).slice(1).map((path) => basename(path));
  },
};

export const webdavChoice: StorageChoice = {
  label: "WebDAV",
  hint: "Nextcloud, a NAS",
  async ask(interview) {
    const check = matching(/^https?:\/\/[^\s/@]+(\/\S*)?$/, "Start it with https://, and leave the login out");
    const url = await interview.text("URL of a directory for the backups (it must exist)", { check });
    const user = await interview.text("User", { initial: Deno.env.get("KOPIA_WEBDAV_USERNAME"), optional: true });
    const password = user &&
      await interview.secret("WebDAV password", { initial: Deno.env.get("KOPIA_WEBDAV_PASSWORD") });
    return {
      params: makeParams("webdav", { url }),
      credentials: withoutEmpty({ "webdav-username": user, "webdav-password": password }),
    };
  },
};
