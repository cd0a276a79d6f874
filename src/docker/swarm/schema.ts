// What a Swarm says of its services, and what a point keeps of them.
import { z } from "zod";

export const SERVICE_LABEL = "com.docker.swarm.service.name";
export const STACK_LABEL = "com.docker.stack.namespace";

const labels = z.record(z.string(), z.string()).nullish();
const attachments = z.array(z.looseObject({ Target: z.string() })).nullish();

/** Fields that are not named here are kept, because a restore hands them back to the engine. */
export const serviceSpecSchema = z.looseObject({
  Name: z.string().min(1),
  Labels: labels,
  Mode: z.looseObject({
    Replicated: z.looseObject({ Replicas: z.number().default(1) }).optional(),
    Global: z.looseObject({}).optional(),
  }),
  TaskTemplate: z.looseObject({
    ContainerSpec: z.looseObject({
      Image: z.string(),
      Env: z.array(z.string()).nullish(),
      StopGracePeriod: z.number().nullish(),
      Mounts: z.array(z.looseObject({ Type: z.string(), Source: z.string().optional(), Target: z.string() })).nullish(),
      Secrets: z.array(z.looseObject({ SecretID: z.string(), SecretName: z.string() })).nullish(),
      Configs: z.array(z.looseObject({ ConfigID: z.string(), ConfigName: z.string() })).nullish(),
    }),
    Networks: attachments,
    RestartPolicy: z.looseObject({ Condition: z.string().optional(), MaxAttempts: z.number().optional() }).nullish(),
    Placement: z.looseObject({ Constraints: z.array(z.string()).nullish(), MaxReplicas: z.number().optional() })
      .nullish(),
  }),
  /** Where old clients put them. */
  Networks: attachments,
  EndpointSpec: z.looseObject({
    Ports: z.array(
      z.looseObject({
        Protocol: z.string().default("tcp"),
        PublishedPort: z.number().optional(),
        PublishMode: z.string().default("ingress"),
      }),
    ).nullish(),
  }).nullish(),
});

export const serviceSchema = z.object({
  ID: z.string(),
  Version: z.object({ Index: z.number() }),
  Spec: serviceSpecSchema,
  UpdateStatus: z.object({ State: z.string().optional() }).nullish(),
});

/** `Data` is absent in a point that was made without secrets. */
export const swarmConfigSchema = z.looseObject({ Name: z.string().min(1), Data: z.base64().optional() });

export const swarmNetworkSchema = z.object({
  Name: z.string().min(1),
  Driver: z.string(),
  Scope: z.string(),
  EnableIPv4: z.boolean().optional(),
  EnableIPv6: z.boolean().optional(),
  Internal: z.boolean().optional(),
  Attachable: z.boolean().optional(),
  ConfigFrom: z.object({ Network: z.string() }).optional(),
  IPAM: z.looseObject({ Config: z.array(z.looseObject({})).nullish() }).optional(),
  Options: labels,
  Labels: labels,
});

/** All that it takes to make a service again, but for its secrets. The spec names its networks, and not by id. */
const definitionSchema = z.object({
  spec: serviceSpecSchema,
  networks: z.array(swarmNetworkSchema),
  configs: z.array(swarmConfigSchema),
  /** It has replicas, but its tasks have ended and Swarm starts no more. Made anew, it would do its work again. */
  finished: z.boolean().optional(),
});

export const swarmTaskSchema = z.object({
  service: definitionSchema,
  /** The services of its stack that have no task on this node, and so no container to describe them. */
  others: z.array(definitionSchema),
  /** Swarm wants a task of its service on this node, so one may start at any moment. */
  due: z.boolean().optional(),
});

export type ServiceSpec = z.output<typeof serviceSpecSchema>;
export type SwarmService = z.output<typeof serviceSchema>;
export type ServiceDefinition = z.output<typeof definitionSchema>;
export type SwarmTask = z.output<typeof swarmTaskSchema>;

export function isJob({ Mode }: ServiceSpec): boolean {
  return !Mode.Replicated && !Mode.Global;
}

export function withReplicas(spec: ServiceSpec, Replicas: number): ServiceSpec {
  return { ...spec, Mode: { Replicated: { ...spec.Mode.Replicated, Replicas } } };
}
