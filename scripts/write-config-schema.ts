import { z } from "zod";
import { configSchema } from "../src/config/schema.ts";

export const SCHEMA_FILE = new URL("../docs/config.schema.json", import.meta.url);

export function schemaText(): string {
  const schema = z.toJSONSchema(configSchema, { io: "input", unrepresentable: "any", reused: "ref" });
  return JSON.stringify({ title: "kopi-docka config", ...schema }, null, 2) + "\n";
}

if (import.meta.main) await Deno.writeTextFile(SCHEMA_FILE, schemaText());
