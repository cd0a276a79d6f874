// An image that only a replaced container ran is dangling, and "docker image prune" would take it from the undo.
import { type Docker, DockerError } from "../../docker/client.ts";
import { inspectImage, tagImage } from "../../docker/resources.ts";
import type { Replaced } from "../state.ts";

const REPOSITORY = "kopi-docka-undo";

/** Tags the untagged images of the containers that are `gone`. */
export async function holdImages(docker: Docker, { id, containers }: Replaced, gone: string[]): Promise<void> {
  for (const [index, { Id, Image }] of containers.entries()) {
    if (!gone.includes(Id) || (await inspectImage(docker, Image))?.RepoTags.some(isUsersTag) !== false) continue;
    await tagImage(docker, Image, `${REPOSITORY}:${id}-${index}`);
  }
}

function isUsersTag(tag: string): boolean {
  return !tag.startsWith(`${REPOSITORY}:`);
}

/** The engine deletes an image with its last tag, unless a container uses it. That tag then stays. */
export async function releaseImages(docker: Docker, { id, containers }: Replaced): Promise<void> {
  for (const index of containers.keys()) {
    const name = `${REPOSITORY}:${id}-${index}`;
    if (!await inspectImage(docker, name)) continue;
    await docker.send("DELETE", `/images/${name}`).catch((error: unknown) => {
      if (!(error instanceof DockerError && error.status === 409)) throw error;
    });
  }
}
