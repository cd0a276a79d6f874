// Writes the parts of the manual that come from the source. "deno task docs" runs it.
import { commandReference } from "./write-command-reference.ts";
import { configReference } from "./write-config-reference.ts";
import { schemaText } from "./write-config-schema.ts";
import { formatted, paragraphs } from "./write-markdown.ts";

/** What a page has above this line is written by hand, and stays. */
const MARK = `<!-- "deno task docs" writes the rest of this page from the source. -->`;

/** For each file, by its path in the checkout: what makes its current text from the one that it has. */
export const GENERATED: Record<string, (present: string) => string | Promise<string>> = {
  "docs/config.schema.json": schemaText,
  "docs/reference/commands.md": async (present) => await withRest(present, await commandReference()),
  "docs/reference/configuration.md": (present) => withRest(present, configReference()),
};

function withRest(page: string, rest: string): Promise<string> {
  const end = page.indexOf(MARK);
  if (end < 0) throw new Error(`The page that begins "${page.split("\n")[0]}" has lost this line: ${MARK}`);
  return formatted(paragraphs(page.slice(0, end) + MARK, rest));
}

if (import.meta.main) {
  for (const [path, renew] of Object.entries(GENERATED)) {
    const file = new URL(`../${path}`, import.meta.url);
    await Deno.writeTextFile(file, await renew(await Deno.readTextFile(file)));
  }
}
