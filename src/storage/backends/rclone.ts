import { existsSync } from "node:fs";
import { expandHome } from "../../config/locate.ts";
import { Failure } from "../../errors.ts";
import { registerSecret } from "../../host/secrets.ts";
import type { Backend } from "../backend.ts";
import { withoutEmpty } from "../params.ts";

const SECRET_OPTION = /^--([\w-]*(?:pass|password2?|secret|key|token))=(.*)$/s;

export const rclone: Backend = {
  type: "rclone",
  required: ["remote-path"],
  location: { "remote-path": "remotePath" },
  credentials: [
    { flag: "rclone-config", variables: ["RCLONE_CONFIG"] },
    { flag: "rclone-config-password", variables: ["RCLONE_CONFIG_PASS"], secret: true },
    { flag: "rclone-config-text", field: "embeddedConfig", secret: true },
  ],
  files: { "rclone-config": "rclone config", "embed-rclone-config": "rclone config" },
  describe: (values) => `rclone ${values["remote-path"]}`,

  /** The config file becomes `--rclone-config`, and options that are secrets become variables. */
  normalize(params) {
    if (/^[^:]*,[^:]*(pass|secret|key|token)\w*=/.test(params.values["remote-path"]?.replace(/^:/, "") ?? "")) {
      throw new Failure(
        "The rclone remote holds a secret, which would show on rclone's command line",
        `Define the remote with "rclone config", and give its name in --remote-path.`,
      );
    }
    const values = { ...params.values };
    const variables = [...params.lists["rclone-env"] ?? []];
    const options = (params.lists["rclone-args"] ?? []).filter((option) => {
      const [, secret, value] = SECRET_OPTION.exec(option) ?? [];
      const [, file] = /^--config=(.+)$/.exec(option) ?? [];
      if (secret) variables.push(`RCLONE_${secret.toUpperCase().replaceAll("-", "_")}=${value}`);
      if (file) values["rclone-config"] = file;
      return !secret && !file;
    });
    return { ...params, values, lists: { "rclone-args": options, "rclone-env": variables } };
  },

  defaults() {
    const usual = ["~/.config/rclone/rclone.conf", "~/.rclone.conf"].map(expandHome);
    return withoutEmpty({ "rclone-config": usual.find((path) => existsSync(path)) });
  },

  translate(params, config) {
    const { "rclone-config": file, "rclone-config-password": password, "rclone-config-text": text, ...rest } =
      params.values;
    const variables = (params.lists["rclone-env"] ?? []).map((pair) => pair.split(/=(.*)/s, 2));
    for (const [name = "", value] of variables) if (/PASS|SECRET|KEY|TOKEN/.test(name)) registerSecret(value);
    const named = file && !text && !rest["embed-rclone-config"] ? [`--config=${file}`] : [];
    const rcloneArgs = [...params.lists["rclone-args"] ?? [], ...named];
    const startupTimeout = rest["rclone-startup-timeout"] ??
      config.kopia.rclone_startup_timeout.replace(/^\d+$/, "$&s");
    const remotePath = rest["remote-path"];
    return {
      params: {
        ...params,
        values: { ...rest, "rclone-startup-timeout": startupTimeout },
        lists: { "rclone-args": rcloneArgs },
      },
      environment: withoutEmpty({ ...Object.fromEntries(variables), RCLONE_CONFIG_PASS: password }),
      settings: text
        ? {
          remotePath,
          rcloneExe: rest["rclone-exe"],
          rcloneArgs,
          startupTimeout,
          embeddedConfig: text,
          atomicWrites: true,
        }
        : undefined,
    };
  },
};
