// The page's own files, which `scripts/build` puts beside the program. They hold no data, and need no login.
import { Failure } from "../errors.ts";
import { unlessMissing } from "../host/files.ts";

const DIRECTORY = Deno.build.standalone ? "../../dist/embedded/page/" : "./page/";

const FILES = {
  "/": ["index.html", "text/html; charset=utf-8"],
  "/page.js": ["page.js", "text/javascript; charset=utf-8"],
  "/page.css": ["page.css", "text/css; charset=utf-8"],
  "/icon.svg": ["icon.svg", "image/svg+xml"],
} as const;

export interface Asset {
  type: string;
  text: string;
}

/** By the path under which each is served. */
export async function loadAssets(): Promise<Map<string, Asset>> {
  const assets = new Map<string, Asset>();
  for (const [path, [name, type]] of Object.entries(FILES)) {
    const text = await unlessMissing(Deno.readTextFile(new URL(DIRECTORY + name, import.meta.url)));
    if (text === undefined) {
      throw new Failure(`The page's ${name} is missing`, "Run the file that scripts/build makes.");
    }
    assets.set(path, { type, text });
  }
  return assets;
}
