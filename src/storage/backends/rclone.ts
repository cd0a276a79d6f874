import { existsSync } from "node:fs";
import { expandHome } from "../../config/locate.ts";
import { Failure } from "../../errors.ts";
import { findProgram, runProgram } from "../../host/process.ts";
import { registerSecret } from "../../host/secrets.ts";
import type { Backend } from "../backend.ts";
import { absolutePath, matching, type StorageChoice } from "../interview.ts";
import { makeParams, withoutEmpty } from "../params.ts";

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

  defaults: () => withoutEmpty({ "rclone-config": usualConfig() }),

  async listNames({ values, lists }, signal) {
    const env = withoutEmpty({
      ...Object.fromEntries((lists["rclone-env"] ?? []).map((pair) => pair.split(/=(.*)/s, 2))),
      RCLONE_CONFIG: values["embed-rclone-config"] ?? values["rclone-config"],
      RCLONE_CONFIG_PASS: values["rclone-config-password"],
    });
    const args = ["lsf", "--dir-slash=false", ...lists["rclone-args"] ?? [], "--", values["remote-path"] ?? ""];
    const { code, stdout, stderr } = await runProgram(values["rclone-exe"] ?? "rclone", args, { env, signal });
    if (code !== 0) throw new Error(stderr);
    return stdout.split("\n").filter(Boolean);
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

export const rcloneChoice: StorageChoice = {
  label: "rclone",
  hint: "any remote of yours; Kopia no longer maintains this",
  async ask(interview) {
    if (!findProgram("rclone")) {
      throw new Failure("rclone is not installed", `Install it, and define a remote with "rclone config".`);
    }
    const initial = Deno.env.get("RCLONE_CONFIG") ?? usualConfig();
    const file = expandHome(await interview.text("rclone's config file", { initial, check: absolutePath }));
    const remote = await interview.text("Remote and path", { check: matching(/^[^:]+:/, "Write it as remote:path") });
    return { params: makeParams("rclone", { "remote-path": remote, "rclone-config": file }) };
  },
};

function usualConfig(): string | undefined {
  return ["~/.config/rclone/rclone.conf", "~/.rclone.conf"].map(expandHome).find((path) => existsSync(path));
}
