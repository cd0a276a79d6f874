import { unescape } from "node:querystring";
import type { Backend } from "../backend.ts";
import { withoutEmpty } from "../params.ts";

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
};
