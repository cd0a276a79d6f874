import { z } from "zod";
import { messageOf } from "../errors.ts";
import type { Reporter } from "../events.ts";
import { parseJson, unlessMissing } from "../host/files.ts";
import { expandHome } from "./locate.ts";

const filterSchema = z.object({
  prefixes: z.array(z.string().startsWith("/")).optional(),
  basenames: z.array(z.string()).optional(),
});

/** The Python tool's list of bind mounts not to save, and the file that it came from. */
export type BindFilter = z.output<typeof filterSchema> & { path: string };

/** The first filter file that exists. One that cannot be used only warns: without it, more is saved, or is named. */
export async function loadBindFilter(reporter: Reporter): Promise<BindFilter | undefined> {
  const named = Deno.env.get("KOPI_DOCKA_BIND_FILTER") || [];
  for (
    const path of [named, "/etc/kopi-docka.filter.json", "~/.config/kopi-docka/filter.json"].flat().map(expandHome)
  ) {
    try {
      const text = await unlessMissing(Deno.readTextFile(path));
      if (text !== undefined) return { path, ...parseJson(text, filterSchema, "it", "") };
      if (path === named) reporter.warning(`KOPI_DOCKA_BIND_FILTER names ${path}, which does not exist`);
    } catch (error) {
      reporter.warning(`The bind filter ${path} has no effect: ${messageOf(error)}`, "Correct or remove that file.");
      return undefined;
    }
  }
  return undefined;
}
