// Which of this machine's engines a run is for. Each has points and a history of its own.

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

/** Called as the config is loaded, before anything asks who this machine is. */
export function setThisEngine(socket: string): void {
  current = engineNameOf(socket);
}

export function thisEngine(): string {
  return current;
}
