// Puts a container's own settings on another image.
import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import type { Docker } from "../../docker/client.ts";
import { type Container, nameOf, stringMap, strings } from "../../docker/containers.ts";
import { imagePath } from "../../docker/resources.ts";
import { Failure } from "../../errors.ts";
import { splitVariable } from "../../points/redaction.ts";
import { type ImageUse, isNew } from "./record.ts";

const table = z.record(z.string(), z.unknown()).nullish().transform((entries) => entries ?? {});

/** What an image gives a container that does not say otherwise. */
export const defaultsSchema = z.object({
  Env: strings,
  Cmd: strings,
  Entrypoint: strings,
  Labels: stringMap,
  ExposedPorts: table,
  Volumes: table,
  Healthcheck: table,
  User: z.string().default(""),
  WorkingDir: z.string().default(""),
  StopSignal: z.string().default(""),
});

export type Defaults = z.output<typeof defaultsSchema>;

/** The containers, with each that gets a new image as it would be made from that. */
export function onNewImages(docker: Docker, containers: Container[], uses: ImageUse[]): Promise<Container[]> {
  return Array.fromAsync(containers, async (container) => {
    const use = uses.filter(isNew).find((each) => each.containers.includes(nameOf(container)));
    if (!use) return container;
    const [before, after] = [await defaultsOf(docker, use.from, use), await defaultsOf(docker, use.to, use)];
    return { ...container, Image: use.to, Config: rebaseConfig(container, before, after) };
  });
}

/**
 * The engine shows a container's settings merged with its image's. So one that equals the old image's counts as
 * inherited, and follows the new image. Pure.
 */
export function rebaseConfig(
  { Config, HostConfig }: Container,
  before: Defaults,
  after: Defaults,
): Container["Config"] {
  const now = defaultsSchema.parse(Config);
  const follow = <Key extends keyof Defaults>(key: Key): Defaults[Key] =>
    isDeepStrictEqual(now[key], before[key]) ? after[key] : now[key];
  const merge = <T>(own: Record<string, T>, old: Record<string, T>, fresh: Record<string, T>): Record<string, T> => ({
    ...fresh,
    ...Object.fromEntries(Object.entries(own).filter(([name, value]) => !isDeepStrictEqual(value, old[name]))),
  });
  const byName = (variables: string[]): Record<string, string> =>
    Object.fromEntries(variables.map((variable) => [splitVariable(variable)[0], variable]));
  const published = Object.fromEntries(Object.keys(HostConfig.PortBindings ?? {}).map((port) => [port, {}]));
  const check = merge(now.Healthcheck, before.Healthcheck, after.Healthcheck);
  // An entrypoint of its own takes no command from the image.
  const hasOwnEntrypoint = !isDeepStrictEqual(now.Entrypoint, before.Entrypoint);
  const Entrypoint = follow("Entrypoint");
  return {
    ...Config,
    Env: Object.values(merge(byName(now.Env), byName(before.Env), byName(after.Env))),
    Labels: merge(now.Labels, before.Labels, after.Labels),
    ExposedPorts: { ...merge(now.ExposedPorts, before.ExposedPorts, after.ExposedPorts), ...published },
    Volumes: merge(now.Volumes, before.Volumes, after.Volumes),
    Healthcheck: Object.keys(check).length > 0 ? { ...check, Test: strings.parse(check.Test) } : undefined,
    Entrypoint: hasOwnEntrypoint && Entrypoint.length === 0 ? [""] : Entrypoint,
    Cmd: hasOwnEntrypoint ? now.Cmd : follow("Cmd"),
    User: follow("User"),
    WorkingDir: follow("WorkingDir"),
    StopSignal: follow("StopSignal"),
  };
}

async function defaultsOf(docker: Docker, id: string, { reference }: ImageUse): Promise<Defaults> {
  const image = await docker.find(imagePath(id, "json"), z.object({ Config: defaultsSchema.prefault({}) }));
  if (image) return image.Config;
  throw new Failure(
    `The engine no longer has the image ${id.slice(0, 19)} of ${reference}`,
    "Keep images from being pruned during an update, and update again.",
  );
}
