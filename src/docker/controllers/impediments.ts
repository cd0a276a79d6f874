// What keeps a container from coming back as it is, under any kind of controller.
import type { Docker } from "../client.ts";
import type { Container } from "../containers.ts";
import { inspectImage } from "../resources.ts";
import type { Impediment } from "./schema.ts";

/** Volumes that go with the container, and that its successor would not mount. */
export function anonymousVolumesOf({ Mounts }: Container): Container["Mounts"] {
  return Mounts.filter(({ Name = "" }) => /^[0-9a-f]{64}$/.test(Name));
}

export function losesVolumes(container: Container): Impediment | undefined {
  const places = anonymousVolumesOf(container).map(({ Destination }) => Destination).join(", ");
  if (!places) return undefined;
  return {
    kind: "stuck",
    reason: `a stop would delete its anonymous volume at ${places}`,
    hint: `Copy what is there into a named volume, and mount that at ${places}.`,
  };
}

/** `reference` is the image's name in the controller's definition. */
export async function changesImage(
  docker: Docker,
  { Image }: Container,
  reference: string,
): Promise<Impediment | undefined> {
  if ((await inspectImage(docker, reference))?.Id === Image) return undefined;
  return {
    kind: "changed",
    reason: `${reference} no longer names the image that it runs`,
    hint: "Restart it yourself when it is to run the other image, or put the tag back.",
  };
}
