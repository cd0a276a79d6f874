import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { z } from "zod";
import { Failure } from "../errors.ts";
import type { Reporter } from "../events.ts";
import { registerSecret } from "../host/secrets.ts";
import { loadBindFilter } from "./bind-filter.ts";
import { ConfigDocument, isSection, keyName, type KeyPath, type Section } from "./document.ts";
import { expectation, nearestKey, unknownKeys } from "./known-keys.ts";
import { expandHome, findConfig } from "./locate.ts";
import { type Config, configSchema } from "./schema.ts";
import { readTextAsSaved } from "./text-file.ts";

/** Reads the file that `--config` names, else the first default one. Never writes. */
export async function loadConfig(given: string | undefined, reporter: Reporter): Promise<Config> {
  const path = await findConfig(given, reporter);
  const config = parseConfig(await readTextAsSaved(path), path, reporter);
  const bindFilter = await loadBindFilter(reporter);
  return bindFilter ? { ...config, bindFilter } : config;
}

/** Checks a config's text as if it were the file at `path`. The paths in the result are absolute. */
export function parseConfig(text: string, path: string, reporter: Reporter): Config {
  const document = new ConfigDocument(text, path);
  const value = withHooksInPlace(withoutNulls(document.value));
  for (const key of unknownKeys(value)) {
    const hint = `The nearest known key is ${nearestKey(key)}.`;
    reporter.warning(`${document.locate(key)}: the key ${keyName(key)} is unknown and has no effect`, hint);
  }
  const result = configSchema.safeParse(value, { reportInput: true });
  if (!result.success) throw invalid(document, result.error.issues.map(innermost));
  registerSecret(result.data.kopia.password);
  registerSecret(result.data.notifications.secret);
  return withAbsolutePaths({ ...result.data, path });
}

/** A null value means the default. */
function withoutNulls(section: Section): Section {
  const clean = (value: unknown): unknown =>
    Array.isArray(value) ? value.map(clean) : isSection(value) ? withoutNulls(value) : value;
  const entries = Object.entries(section).filter(([, value]) => value !== null);
  return Object.fromEntries(entries.map(([name, value]) => [name, clean(value)]));
}

/** The Python tool ran only the hooks under a top-level key named "backup.hooks", so those win. */
function withHooksInPlace({ "backup.hooks": working, ...config }: Section): Section {
  const backup = config.backup ?? {};
  if (!isSection(backup)) return config;
  const { pre_backup_hook, post_backup_hook, hooks = {}, ...rest } = backup;
  if (!isSection(hooks)) return config;
  if (working !== undefined && !isSection(working)) return { ...config, backup: { ...rest, hooks: working } };
  const all = [{ pre_backup: pre_backup_hook, post_backup: post_backup_hook }, hooks, working ?? {}];
  const named = all.flatMap((form) => Object.entries(form)).filter(([, hook]) => hook !== undefined && hook !== "");
  return { ...config, backup: { ...rest, hooks: Object.fromEntries(named) } };
}

/** Of a union's complaints, the one that got furthest into the value is the one that the writer meant. */
function innermost(issue: z.core.$ZodIssue): z.core.$ZodIssue {
  if (issue.code !== "invalid_union") return issue;
  const [deepest] = issue.errors.flat().map(innermost).sort((one, other) => other.path.length - one.path.length);
  return deepest?.path.length ? { ...deepest, path: [...issue.path, ...deepest.path] } : issue;
}

function invalid(document: ConfigDocument, issues: z.core.$ZodIssue[]): Failure {
  const problems = issues.slice(0, 5).map((issue) => {
    const key: KeyPath = issue.path.map((part) => typeof part === "number" ? part : String(part));
    const name = keyName(key);
    if (issue.code === "custom") return { key, problem: `${name}: ${issue.message}`, fix: `Correct ${name}.` };
    const problem = `${name} ${issue.input === undefined ? "is missing" : "has a value that it cannot take"}`;
    return { key, problem, fix: `Set ${name} to ${expectation(key) || "another value"}.` };
  });
  return new Failure(
    problems.map(({ key, problem }) => `${document.locate(key)}: ${problem}`).join("; "),
    problems.map(({ fix }) => fix).join(" "),
  );
}

/** Relative paths start at the config's directory, so that a timer and a shell agree. */
export function withAbsolutePaths(config: Config): Config {
  const absolute = (path: string): string => resolve(dirname(config.path), expandHome(path.trim()));
  const optional = (path?: string | null): string | undefined => path?.trim() ? absolute(path) : undefined;
  // The Python tool looked for secret files in the working directory.
  const secretFile = (path?: string | null): string | undefined =>
    path && !existsSync(absolute(path)) && existsSync(path) ? resolve(path) : optional(path);
  const { kopia, backup, logging, monitoring, notifications, docker } = config;
  kopia.password_file = secretFile(kopia.password_file);
  kopia.cache_directory = optional(kopia.cache_directory);
  backup.base_path = optional(backup.base_path);
  backup.recovery_bundle_path = absolute(backup.recovery_bundle_path);
  logging.file = optional(logging.file);
  monitoring.metrics_file = optional(monitoring.metrics_file);
  notifications.secret_file = secretFile(notifications.secret_file);
  docker.socket = expandHome(docker.socket);
  return config;
}
