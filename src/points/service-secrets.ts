// A Swarm task carries its services' environments and configs. They are hidden and filled in like its own variables.
import type { Container } from "../docker/containers.ts";
import type { ServiceDefinition } from "../docker/swarm/schema.ts";
import { redact, unredact } from "./redaction.ts";

type Secrets = Record<string, string>;

function definitionsOf({ Swarm }: Container): ServiceDefinition[] {
  return Swarm ? [Swarm.service, ...Swarm.others] : [];
}

/** A container that has the service's environment. */
export function withEnvironmentOf(container: Container, { spec }: ServiceDefinition): Container {
  return { ...container, Config: { ...container.Config, Env: spec.TaskTemplate.ContainerSpec.Env } };
}

/** A service's values are kept as `SERVICE=NAME`, and a config as `=NAME`. No variable has such a name. */
export function redactWithServices(container: Container): ReturnType<typeof redact> {
  const { redacted, secrets } = redact({ ...container, Swarm: structuredClone(container.Swarm) });
  for (const definition of definitionsOf(redacted)) {
    const own = redact(withEnvironmentOf(container, definition));
    definition.spec.TaskTemplate.ContainerSpec.Env = own.redacted.Config.Env;
    for (const [name, value] of Object.entries(own.secrets)) secrets[`${definition.spec.Name}=${name}`] = value;
    for (const config of definition.configs) {
      if (config.Data !== undefined) secrets[`=${config.Name}`] = config.Data;
      delete config.Data;
    }
  }
  return { redacted, secrets };
}

export function unredactWithServices(saved: Container, secrets: Secrets): Container {
  const container = unredact({ ...saved, ...saved.Swarm && { Swarm: structuredClone(saved.Swarm) } }, secrets);
  for (const definition of definitionsOf(container)) {
    const prefix = `${definition.spec.Name}=`;
    const own = Object.entries(secrets).filter(([key]) => key.startsWith(prefix))
      .map(([key, value]) => [key.slice(prefix.length), value]);
    definition.spec.TaskTemplate.ContainerSpec.Env =
      unredact(withEnvironmentOf(container, definition), Object.fromEntries(own)).Config.Env;
    for (const config of definition.configs) config.Data = secrets[`=${config.Name}`];
  }
  return container;
}
