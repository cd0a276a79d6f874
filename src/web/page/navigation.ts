// Where the page is. That lives in the address after the #, so Back, reload and bookmarks work.
import { useEffect, useState } from "preact/hooks";
import { type Query, queryText, startRun } from "./client.ts";

export type ScreenName = "" | "unit" | "files" | "changes" | "restore" | "undo" | "update-undo" | "runs" | "run";
export type ScreenQuery = Record<string, string | undefined>;

export function linkTo(screen: ScreenName, query: Query = {}): string {
  return `#/${screen}${queryText(query)}`;
}

export function goTo(screen: ScreenName, query: Query = {}): void {
  location.hash = linkTo(screen, query);
}

export async function startAndShow(path: string, body?: object): Promise<void> {
  goTo("run", { id: await startRun(path, body) });
}

export function useLocation(): { screen: string; parameters: ScreenQuery } {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  const [, screen = "", query = ""] = /^#\/([^?]*)(.*)$/.exec(hash) ?? [];
  return { screen, parameters: Object.fromEntries(new URLSearchParams(query)) };
}
