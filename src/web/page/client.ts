// Calls the API. Every address is relative, so the page works under any sub-path.
import type { Caller } from "../api/schemas/common.ts";

export type Query = Record<string, string | number | undefined>;

const KEY_ITEM = `kopi-docka key ${location.pathname}`;

/** Fires `logout` when the session is over, `start` when this page has started a run, and `change` when any has begun or ended. */
export const happenings = new EventTarget();

export class ApiError extends Error {
  constructor(message: string, readonly hint: string, readonly status = 0) {
    super(message);
  }
}

export function asApiError(error: unknown): ApiError {
  return error instanceof ApiError ? error : new ApiError(String(error), "Load the page again.");
}

export function queryText(query: Query): string {
  const pairs = Object.entries(query).flatMap(([name, value]) => value === undefined ? [] : [[name, String(value)]]);
  return pairs.length > 0 ? `?${new URLSearchParams(pairs)}` : "";
}

export async function callApi<T>(method: string, path: string, body?: object, signal?: AbortSignal): Promise<T> {
  const headers = { "X-Session-Key": localStorage.getItem(KEY_ITEM) ?? "", "Content-Type": "application/json" };
  const response = await fetch(`api/v1${path}`, { method, headers, signal, body: body && JSON.stringify(body) })
    .catch(() => {
      throw new ApiError("The server does not answer", "A run that it has started goes on without it.");
    });
  const answer = await response.json().catch(() => {
    throw new ApiError(
      `Something else has answered, with status ${response.status}`,
      "Check the server and the proxy.",
    );
  });
  if (response.ok) return answer;
  if (response.status === 401) forgetSession();
  throw new ApiError(answer.error?.message ?? `Status ${response.status}`, answer.error?.hint ?? "", response.status);
}

export function hasSession(): boolean {
  return localStorage.getItem(KEY_ITEM) !== null;
}

export async function logIn(token: string): Promise<Caller> {
  const { key, ...caller } = await callApi<Caller & { key: string }>("POST", "/session", { token });
  localStorage.setItem(KEY_ITEM, key);
  return caller;
}

export async function logOut(): Promise<void> {
  await callApi("DELETE", "/session").finally(forgetSession);
}

/** Returns the run's id. */
export async function startRun(path: string, body: object = {}): Promise<string> {
  const { id } = await callApi<{ id: string }>("POST", path, body);
  happenings.dispatchEvent(new Event("start"));
  return id;
}

export function downloadLink(query: Query): string {
  return `api/v1/download${queryText({ ...query, key: localStorage.getItem(KEY_ITEM) ?? "" })}`;
}

function forgetSession(): void {
  localStorage.removeItem(KEY_ITEM);
  happenings.dispatchEvent(new Event("logout"));
}
