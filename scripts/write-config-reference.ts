// Makes the tables of labels and keys in docs/reference/configuration.md from the config's schemas.
import type { z } from "zod";
import { configSchema } from "../src/config/schema.ts";
import { captureSettings, hooksSchema, LABEL_KEYS } from "../src/config/unit-schema.ts";
import { jsonSchemaOf } from "./write-config-schema.ts";
import { code, paragraphs } from "./write-markdown.ts";

type Shape = z.core.JSONSchema.JSONSchema;

interface Key {
  name: string;
  shape: Shape;
  description: string;
  required: boolean;
}

const UNIT = "units.<name>";
const SHARED_KEYS = Object.keys(captureSettings);
const LONGEST_CHOICE = 8;

/** The top-level keys under each heading. Those that none names come last, under "Others". */
const SECTIONS = [
  { heading: "kopia", names: ["kopia"], opening: "" },
  { heading: "backup", names: ["backup"], opening: "" },
  {
    heading: "units",
    names: ["units"],
    opening: `${code(UNIT)} takes ${codes(SHARED_KEYS)} as \`backup\` does, and these:`,
  },
  {
    heading: "retention, replicas, restore, update",
    names: ["retention", "replicas", "restore", "update"],
    opening: "See [Retention](upkeep.md#retention), [Replicas](replicas.md) and [Undo](restore.md#undo).",
  },
  {
    heading: "Logging and alerts",
    names: ["logging", "notifications", "monitoring", "alerting"],
    opening: "[Monitoring](monitoring.md) has examples.",
  },
];

export function configReference(): string {
  const config = jsonSchemaOf(configSchema);
  const keysFor = (names: string[]): Key[] =>
    names.flatMap((name) => keysOf(name, config.properties?.[name] as Shape))
      .filter(({ name }) => !SHARED_KEYS.some((shared) => name === `${UNIT}.${shared}`));
  const others = Object.keys(config.properties ?? {})
    .filter((name) => !SECTIONS.some(({ names }) => names.includes(name)));
  return paragraphs(
    labels(),
    "## Keys",
    "Times are in seconds unless the name says otherwise. A key with no default is off or empty until you set it. " +
      "Under Takes, 1+ means a whole number of at least 1.",
    ...SECTIONS.map(({ heading, names, opening }) => paragraphs(`### ${heading}`, opening, keyTable(keysFor(names)))),
    hooks(),
    "### Others",
    keyTable(keysFor(others)),
  );
}

function labels(): string {
  return table(["Label, after `kopi-docka.`", "Value"], [
    [codes(LABEL_KEYS), "As for the key of that name. A list has commas, and the lists of several containers add up"],
    ["`dump`", "A [preset or a command](hooks.md#database-dumps), for this container"],
    ["`schedule`", "[When the unit is saved](scheduling.md#a-schedule-for-each-unit)"],
    ["`retention`, `retention.RULE`", "[What is kept of it](upkeep.md#a-retention-for-each-unit)"],
    ["`hooks.EVENT`, with `.user`, `.mode`, `.timeout`", "A [hook](#hooks): a shell command, run in this container"],
  ]);
}

function hooks(): string {
  const section = alternativesOf(jsonSchemaOf(hooksSchema.shape.pre_backup)).find(({ properties }) => properties);
  if (!section) throw new Error("A hook can no longer be a section");
  return paragraphs(
    "### Hooks",
    `A \`hooks\` section has [the events](hooks.md#hooks) ${codes(hooksSchema.keyof().options)}. ` +
      "Each takes a script's absolute path, a section with these keys, or a list of either.",
    keyTable(keysOf("<hook>", section)),
  );
}

/** A key that has a description stands for itself. Any other stands for the keys in it. */
function keysOf(name: string, shape: Shape, required = false): Key[] {
  const { description, properties, items, additionalProperties } = shape;
  if (description) return [{ name, shape, description, required }];
  if (properties) {
    return Object.entries(properties)
      .flatMap(([key, inner]) => keysOf(`${name}.${key}`, inner as Shape, shape.required?.includes(key)));
  }
  const inner = items ?? additionalProperties;
  if (typeof inner === "object" && "properties" in inner) return keysOf(name + (items ? "[]" : ".<name>"), inner);
  throw new Error(`The config key ${name} has no description. Wrap its schema in about(), from src/config/about.ts.`);
}

function keyTable(keys: Key[]): string {
  const rows = keys.map((
    { name, shape, description, required },
  ) => [code(name), typeOf(shape), required ? "required" : defaultOf(shape), description]);
  const longChoices = keys.flatMap(({ name, shape }) => {
    const choices = alternativesOf(shape).flatMap((each) => each.enum ?? []).map(String);
    return choices.length > LONGEST_CHOICE ? `${code(name)} takes ${codes(choices)}.` : [];
  });
  return paragraphs(table(["Key", "Takes", "Default", "Meaning"], rows), ...longChoices);
}

function typeOf(shape: Shape): string {
  const all = alternativesOf(shape).filter(({ type }) => type !== "null");
  // The page says once that numbers, booleans and keywords may be in quotes.
  const isQuotable = all.some((each) =>
    each.enum || each.type === "boolean" && !("const" in each) || each.type === "integer"
  );
  const telling = all.filter((each) => each.type !== "string" || each.enum || !isQuotable || each === all[0]);
  return [...new Set(telling.map(nameOfType))].join(", ");
}

/** A very long choice goes after the table, whose other rows it would stretch. */
function nameOfType({ type, minimum, maximum = Infinity, ...shape }: Shape): string {
  if (shape.enum) return shape.enum.length > LONGEST_CHOICE ? "see below" : codes(shape.enum.map(String));
  if (shape.const !== undefined) return code(String(shape.const));
  if (type === "integer") return maximum < Number.MAX_SAFE_INTEGER ? `${minimum}–${maximum}` : `${minimum}+`;
  const names: Record<string, string> = { string: "text", array: "list", object: "section", boolean: "boolean" };
  return names[String(type)] ?? "anything";
}

function defaultOf({ default: value }: Shape): string {
  if (value === undefined || typeof value === "object" && Object.keys(value ?? {}).length === 0) return "";
  return code(typeof value === "string" ? value : JSON.stringify(value));
}

function alternativesOf(shape: Shape): Shape[] {
  return shape.anyOf?.flatMap(alternativesOf) ?? [shape.type].flat().map((type): Shape => ({ ...shape, type }));
}

function codes(words: string[]): string {
  return words.map(code).join(", ");
}

/** `deno fmt` lines it up. */
function table(headings: string[], rows: string[][]): string {
  return [headings, headings.map(() => "---"), ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`).join("\n");
}
