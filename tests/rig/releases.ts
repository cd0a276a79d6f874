// Releases of an app in a real registry, for the tests of update.
import type { Host } from "./host.ts";
import { logInToRegistry, REGISTRY, startRegistry } from "./three-stacks.ts";

export const APP = `${REGISTRY}/team/app:latest`;

export async function openRegistry(host: Host) {
  await logInToRegistry(host);
  return await startRegistry(host, `${host.shared}/registry`);
}

/**
 * Builds an image and pushes it as `reference`, as its makers would elsewhere: the engine is left without it, and its
 * own tag where it was. The image has its number in RELEASE, and `script` in /start.
 */
export async function release(
  host: Host,
  number: number,
  { script = "exec idle", from = "busybox", more = "", reference = APP } = {},
): Promise<void> {
  await host.writeFile("/root/build/start", `#!/bin/sh\n${script}\n`, 0o755);
  const dockerfile =
    `FROM ${from}\nCOPY start /start\nENV RELEASE=${number}\nSTOPSIGNAL TERM\nCMD ["/start"]\n${more}\n`;
  await host.writeFile("/root/build/Dockerfile", dockerfile);
  await host.sh(`present=$(docker images --quiet --no-trunc ${reference})
    [ -z "$present" ] || docker tag $present aside
    DOCKER_BUILDKIT=0 docker build --quiet --tag ${reference} /root/build; docker push --quiet ${reference}
    docker rmi ${reference}
    [ -z "$present" ] || { docker tag aside ${reference}; docker rmi aside; }`);
}

export function releaseIn(host: Host, container: string): Promise<string> {
  return host.docker("exec", container, "sh", "-c", "echo $RELEASE");
}
