// Settings that get lost between versions of the engine. An engine ignores without a word what it does not know.
import { z } from "zod";
import { type Docker, isAtLeast } from "./client.ts";
import type { ContainerSpec } from "./container-spec.ts";
import { type Container, containerPath } from "./containers.ts";

/** An engine may drop these, and the container is the same. */
const OF_NO_EFFECT =
  /^HostConfig\.(ConsoleSize|Mounts\.\d+\.(Consistency|BindOptions\.CreateMountpoint))|^Config\.ArgsEscaped/;

/** What a container cannot do without, and that API lacks. Ignoring a subpath would give it other files. */
export function unsupportedIn({ HostConfig }: Container, api: string): string[] {
  return (HostConfig.Mounts ?? []).flatMap(({ Type, Target, VolumeOptions }) => {
    if (Type === "image" && !isAtLeast(api, "1.48")) return `mounts an image at ${Target}, which takes Engine 28`;
    const hasSubpath = z.object({ Subpath: z.string().min(1) }).safeParse(VolumeOptions).success;
    return hasSubpath && !isAtLeast(api, "1.45") ? `mounts part of a volume at ${Target}, which takes Engine 26` : [];
  });
}

/** The settings that the request for a container had, and that the engine does not show of what it `made`. */
export function droppedSettings({ body, moreNetworks }: ContainerSpec, made: Container): string[] {
  const { HostConfig, NetworkingConfig, ...Config } = body;
  const Networks = { ...NetworkingConfig.EndpointsConfig, ...Object.fromEntries(moreNetworks) };
  // A container that has not run yet does not show its MAC addresses, and Podman shows each `--mount` as a `-v`.
  const isUnshown = (path: string): boolean =>
    path.endsWith(".MacAddress") || made.Podman !== undefined && path.startsWith("HostConfig.Mounts.");
  return missingIn(settingsIn(made), { Config, HostConfig, Networks }).filter((path) => !isUnshown(path));
}

/** The settings that only an API shows which is newer than any that we know. No restore could ask for them. */
export async function unknownSettings(docker: Docker, container: Container): Promise<string[]> {
  if (docker.newestApi === docker.apiVersion) return [];
  const [known, whole] = await Promise.all(
    [docker.apiVersion, docker.newestApi].map((api) =>
      docker.find(containerPath(container.Id, "json"), sectionsSchema, { api })
    ),
  );
  return known && whole ? missingIn(settingsIn(known), settingsIn(whole)) : [];
}

const sectionsSchema = z.object({
  Config: z.unknown(),
  HostConfig: z.unknown(),
  NetworkSettings: z.object({ Networks: z.unknown() }),
});

function settingsIn({ Config, HostConfig, NetworkSettings: { Networks } }: z.output<typeof sectionsSchema>): object {
  return { Config, HostConfig, Networks };
}

/** The paths at which `wanted` has a value, and `present` has none. */
function missingIn(present: unknown, wanted: unknown, path = ""): string[] {
  if (!wanted || OF_NO_EFFECT.test(path)) return [];
  if (typeof wanted !== "object") return present ? [] : [path];
  const isPlainList = Array.isArray(wanted) && wanted.every((each) => typeof each !== "object");
  if (isPlainList) return wanted.length > 0 && !Object.keys(present ?? {}).length ? [path] : [];
  return Object.entries(wanted).flatMap(([key, value]) =>
    missingIn(Reflect.get(Object(present), key), value, path ? `${path}.${key}` : key)
  );
}
