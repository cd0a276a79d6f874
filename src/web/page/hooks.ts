// What the screens share: who is logged in, answers that keep themselves fresh, and actions that can fail.
import { createContext } from "preact";
import { useContext, useEffect, useState } from "preact/hooks";
import type { Caller } from "../api/schemas/common.ts";
import type { RunView } from "../api/schemas/runs.ts";
import { type ApiError, asApiError, callApi, happenings, type Query, queryText } from "./client.ts";

export const CallerContext = createContext<Caller>({ role: "read", name: null, host: "", version: "" });

export function useMayOperate(): boolean {
  return useContext(CallerContext).role === "operate";
}

export interface Fetched<T> {
  /** Stays while a refresh fails. */
  data?: T;
  error?: ApiError;
  retry(): void;
}

interface Freshness<T> {
  /** Milliseconds until it is asked again, or undefined for never. A hidden tab does not ask. */
  every?: (data: T | undefined) => number | undefined;
  /** The happening after which it is asked again. */
  after?: "start" | "change";
}

/** Without a path, nothing is asked. */
export function useAnswer<T>(
  path: string | undefined,
  query: Query = {},
  { every, after }: Freshness<T> = {},
): Fetched<T> {
  const address = path && path + queryText(query);
  const [state, setState] = useState<{ address?: string; data?: T; error?: ApiError }>({});
  const [round, setRound] = useState(0);
  const retry = (): void => setRound((earlier) => earlier + 1);
  useEffect(() => {
    if (!address) return;
    const stop = new AbortController();
    const { signal } = stop;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const settle = (result: { data?: T; error?: ApiError }): void => {
      if (signal.aborted) return;
      setState((earlier) => ({ address, data: earlier.address === address ? earlier.data : undefined, ...result }));
      const pause = result.error?.status === 404 ? undefined : every?.(result.data);
      const again = (): void =>
        document.hidden ? document.addEventListener("visibilitychange", retry, { signal }) : retry();
      if (pause !== undefined) timer = setTimeout(again, pause);
    };
    callApi<T>("GET", address, undefined, signal)
      .then((data) => settle({ data }), (error) => settle({ error: asApiError(error) }));
    if (after) happenings.addEventListener(after, retry, { signal });
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [address, round]);
  return { ...address && state.address === address && state, retry };
}

/** For what the end of a run, or the passing of time, changes. */
export const LIVE = { every: () => 20_000, after: "change" } as const;

/** Follows a run until it has ended, also while the server is away. */
export function useRun(id: string | undefined): Fetched<RunView> {
  return useAnswer<RunView>(id && `/runs/${id}`, {}, {
    every: (run) => !run || run.state === "running" ? 600 : undefined,
  });
}

export interface Action {
  busy: boolean;
  error?: ApiError;
  run(work: () => Promise<unknown>): void;
}

export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, "run">>({ busy: false });
  const run = (work: () => Promise<unknown>): void => {
    if (state.busy) return;
    setState({ busy: true });
    work().then(() => setState({ busy: false }), (error) => setState({ busy: false, error: asApiError(error) }));
  };
  return { ...state, run };
}
