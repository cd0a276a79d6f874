// Gives a config key the text that the manual and the JSON Schema show for it.
import { z } from "zod";

/**
 * The text is Markdown, with links from docs/reference. Zod's `describe` copies the schema, which for all keys would
 * slow every start. So that is only for a schema that several keys share, such as `flag`: this one marks it in place.
 */
export function about<Schema extends z.ZodType>(schema: Schema, description: string): Schema {
  z.globalRegistry.add(schema, { description });
  return schema;
}
