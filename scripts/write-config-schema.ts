// Makes the config's JSON Schema, for editors.
import { z } from "zod";
import { configSchema } from "../src/config/schema.ts";

export function schemaText(): string {
  return JSON.stringify({ title: "kopi-docka config", ...jsonSchemaOf(configSchema, "ref") }, withoutLinks, 2) + "\n";
}

/** As people write it. Zod leaves out the default of a key that it converts, but ours can all be written as they are. */
export function jsonSchemaOf(schema: z.ZodType, reused: "ref" | "inline" = "inline"): z.core.JSONSchema.JSONSchema {
  return z.toJSONSchema(schema, {
    io: "input",
    unrepresentable: "any",
    reused,
    override: ({ zodSchema, jsonSchema }) => {
      if (zodSchema instanceof z.ZodDefault) jsonSchema.default = zodSchema.def.defaultValue;
    },
  });
}

/** The descriptions link to the manual by relative paths, which lead nowhere in an editor. */
function withoutLinks(key: string, value: unknown): unknown {
  return key === "description" && typeof value === "string" ? value.replace(/\[([^\]]+)\]\([^)]+\)/g, "$1") : value;
}
