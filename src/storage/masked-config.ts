import { isSection } from "../config/document.ts";
import type { Config } from "../config/schema.ts";
import { maskSecrets } from "../host/secrets.ts";
import { BACKENDS } from "./backends.ts";
import { formatParams, type Params, parseParams } from "./params.ts";

const HIDDEN = "***";
const SECRET_WORD = "pass(?:word|wd|phrase)?|secret|token|key";
const SECRET_KEY = /(^|_)(password|secret|token)$/;
/** `NAME_PASSWORD=x`, `--token x`, `Bearer x`, `mysql -px`, `curl -u me:x` */
const SECRET_IN_COMMAND = new RegExp(
  `((?:${SECRET_WORD})[\\w-]*=|--[\\w-]*(?:${SECRET_WORD})\\s+|(?:Bearer|Basic)\\s+|(?:^|\\s)-p(?=\\S)|-u\\s*[^\\s:]+:)("[^"]*"|'[^']*'|[^\\s,]+)`,
  "gi",
);

/** The settings in force, defaults included, with everything that may be a secret hidden. */
export function maskedConfig({ path: _, ...config }: Config): unknown {
  return masked(config, "");
}

export function holdsSecrets({ path: _, ...config }: Config): boolean {
  return JSON.stringify(masked(config, "")) !== JSON.stringify(config);
}

function masked(value: unknown, key: string): unknown {
  if (Array.isArray(value)) {
    const followsSecretFlag = (index: number): boolean =>
      new RegExp(`^--.*(${SECRET_WORD})$`, "i").test(String(value[index - 1]));
    return value.map((item, index) => followsSecretFlag(index) ? HIDDEN : masked(item, key));
  }
  if (isSection(value)) {
    return Object.fromEntries(Object.entries(value).map(([name, inner]) => [name, masked(inner, name)]));
  }
  if (typeof value !== "string" || value === "") return value;
  if (SECRET_KEY.test(key)) return HIDDEN;
  if (key === "kopia_params") return maskedParams(value);
  // Webhooks, heartbeats and Apprise addresses carry their token anywhere after the scheme.
  if (/(^|_)url$/.test(key)) {
    return /^https?:\/\//.test(value) ? withoutUrlPaths(value) : value.replace(/^(\w+:\/\/)?.*/s, `$1${HIDDEN}`);
  }
  return withoutUrlPaths(value.replace(SECRET_IN_COMMAND, `$1${HIDDEN}`));
}

function withoutUrlPaths(text: string): string {
  return maskSecrets(text).replace(/(https?:\/\/)[^\s/]*@/g, `$1${HIDDEN}@`).replace(
    /(https?:\/\/[^\s/?]+[/?])[^\s"']+/g,
    `$1${HIDDEN}`,
  );
}

function maskedParams(text: string): string {
  let params: Params;
  try {
    params = parseParams(text, "kopia_params");
  } catch {
    return text.replace(/\s.*/s, ` ${HIDDEN}`); // There is no telling where its secrets are; "check" says what is wrong.
  }
  const secretFlags = BACKENDS.flatMap(({ credentials }) =>
    credentials.filter(({ secret }) => secret).map(({ flag }) => flag)
  );
  const hide = (value: string): string =>
    value.replace(/(:\/\/[^/:@]*:).*@/s, `$1${HIDDEN}@`).replace(/(:\/\/[^?]*\?).+/s, `$1${HIDDEN}`).replace(
      SECRET_IN_COMMAND,
      `$1${HIDDEN}`,
    );
  const values = Object.entries(params.values).map(([flag, value]) => {
    return [flag, secretFlags.includes(flag) || /(password|secret|token)$/.test(flag) ? HIDDEN : hide(value)];
  });
  const lists = Object.entries(params.lists).map(([flag, items]) => [flag, items.map(hide)]);
  const shown = formatParams({ ...params, values: Object.fromEntries(values), lists: Object.fromEntries(lists) });
  return shown === formatParams(params) ? text : shown;
}
