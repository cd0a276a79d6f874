// Which of this machine's engines a run is for. Each has points and a history of its own.
import { z } from "zod";
import { exists, readJson, writeJson } from "../host/files.ts";
import { statePath } from "../host/state.ts";

/** Whose socket it is shows in its path, so a run knows its engine also while that is down. */
const OTHER_SOCKETS: [socket: RegExp, name: string][] = [
  [/^(?:\/var)?\/run\/user\/(\d+)\/docker\.sock$/, "docker-$1"],
  [/^(?:\/var)?\/run\/user\/(\d+)\/podman\/podman\.sock$/, "podman-$1"],
  [/^(?:\/var)?\/run\/podman\/podman\.sock$/, "podman"],
  [/^(?:\/var)?\/home\/([\w.-]+)\/\.docker\/run\/docker\.sock$/, "docker-$1"],
];

let current = "";

/** Like `docker-1000` for that user's rootless Docker. The name of the machine's main engine is empty. */
export function engineNameOf(socket: string): string {
  const [pattern, name] = OTHER_SOCKETS.find(([pattern]) => pattern.test(socket)) ?? [];
  return pattern && name ? socket.replace(pattern, name) : "";
}

/** Called as the config is loaded, before anything asks who this machine is. Disposing of the result takes it back. */
export async function setThisEngine(socket: string): Promise<Disposable> {
  const [earlier, name] = [current, engineNameOf(socket)];
  current = name && Deno.uid() === 0 && name === await mainEngine(name) ? "" : name;
  return { [Symbol.dispose]: () => current = earlier };
}

/**
 * Earlier releases named no engine. Where one of them has run on a machine that has no rootful Docker, its points are
 * this engine's, which so remains the main one. That is decided once.
 */
async function mainEngine(name: string): Promise<string> {
  const path = statePath("main-engine.json");
  const known = await readJson(path, z.string());
  if (known !== undefined) return known;
  const hasRootful = await exists("/var/run/docker.sock") || await exists("/var/lib/docker");
  const main = !hasRootful && await exists(statePath("machine.json")) ? name : "";
  await writeJson(path, main);
  return main;
}

export function thisEngine(): string {
  return current;
}
