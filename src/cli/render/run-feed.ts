// Decides whether a command line gets a feed for the web page, and what that says of it.
import { FEED_ID, FEED_VARIABLE } from "../../monitoring/feed/files.ts";
import { FeedWriter } from "../../monitoring/feed/writer.ts";
import { newRunId } from "../../monitoring/history/run.ts";

const UNDO_KINDS = new Map([["restore", "undo"], ["update", "update-undo"]]);

type OnFault = (reason: string) => void;

/** From its first moment, if the page has started it. Hooks and other children must not take the id for theirs. */
export function feedOfPageRun(onFault: OnFault): FeedWriter | undefined {
  const id = Deno.env.get(FEED_VARIABLE) ?? "";
  Deno.env.delete(FEED_VARIABLE);
  return FEED_ID.test(id) ? new FeedWriter(id, { ...about(Deno.args[0] ?? ""), origin: "page" }, onFault) : undefined;
}

/** Any other run gets one when it has the lock, but for the `resume` around each scheduled backup. */
export function feedOfLockedRun(command: string, onFault: OnFault): FeedWriter | undefined {
  if (command === "resume") return undefined;
  const isScheduled = Deno.env.has("JOURNAL_STREAM") || Deno.args.some((word) => /^--(scheduled|due)$/.test(word));
  const origin = Deno.stdin.isTerminal() ? "terminal" : isScheduled ? "schedule" : "script";
  return new FeedWriter(newRunId(new Date(performance.timeOrigin)), { ...about(command), origin }, onFault);
}

/** The command line itself is not kept, because some flags take a secret. */
function about(command: string): { kind: string; dry_run: boolean; units: string[] } {
  const args = Deno.args.slice(0, Deno.args.includes("--") ? Deno.args.indexOf("--") : undefined);
  const units = args.flatMap((word, at) =>
    /^(-u|--unit)$/.test(args[at - 1] ?? "") ? word : /^--unit=(.+)/.exec(word)?.[1] ?? []
  );
  const kind = args.includes("--undo") && UNDO_KINDS.get(command) || command;
  return { kind, dry_run: args.includes("--dry-run"), units: [...new Set(units)] };
}
