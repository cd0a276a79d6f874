// The Swarm as its manager sees it, and on which of its nodes a service's tasks can land.
import { z } from "zod";
import type { Docker } from "../client.ts";
import { stringMap } from "../containers.ts";
import { serviceSchema, type ServiceSpec, STACK_LABEL, type SwarmService } from "./schema.ts";
import { listTasks, type Task } from "./tasks.ts";

const infoSchema = z.object({
  Swarm: z.object({ NodeID: z.string().default(""), ControlAvailable: z.boolean().default(false) }).nullish(),
});

const nodeSchema = z.object({
  ID: z.string(),
  Spec: z.object({ Role: z.string(), Availability: z.string(), Labels: stringMap }),
  Description: z.object({
    Hostname: z.string().optional(),
    Platform: z.object({ Architecture: z.string().optional(), OS: z.string().optional() }).optional(),
    Engine: z.object({ Labels: stringMap }).optional(),
  }).optional(),
});

export type SwarmNode = z.output<typeof nodeSchema>;

export interface Cluster {
  /** The id of this node. */
  here: string;
  nodes: SwarmNode[];
  services: SwarmService[];
  /** By the id of their service. */
  tasks: Map<string, Task[]>;
}

/** Undefined unless this engine manages a Swarm. A service that runs no containers, such as a plugin, is left out. */
export async function readCluster(docker: Docker): Promise<Cluster | undefined> {
  const { Swarm } = await docker.json("GET", "/info", infoSchema);
  if (!Swarm?.ControlAvailable) return undefined;
  const [nodes, services, tasks] = await Promise.all([
    docker.json("GET", "/nodes", z.array(nodeSchema)),
    docker.json("GET", "/services", z.array(z.unknown())),
    listTasks(docker),
  ]);
  return {
    here: Swarm.NodeID,
    nodes,
    services: services.flatMap((each) => serviceSchema.safeParse(each).data ?? []),
    tasks: Map.groupBy(tasks, ({ ServiceID }) => ServiceID),
  };
}

/** The names of the Swarm's stacks, and of its services outside any. None where the Swarm does not tell. */
export async function deployedUnits(docker: Docker): Promise<string[]> {
  const cluster = docker.isPodman ? undefined : await readCluster(docker).catch(() => undefined);
  return cluster?.services.map(({ Spec }) => Spec.Labels?.[STACK_LABEL] || Spec.Name) ?? [];
}

/** Where a new task can land. A node that is down counts, because it may be back at any moment. */
export function placementOf(spec: ServiceSpec, { here, nodes }: Cluster): "here" | "also elsewhere" | "not here" {
  const constraints = spec.TaskTemplate.Placement?.Constraints ?? [];
  const fit = nodes.filter((node) =>
    node.Spec.Availability === "active" && constraints.every((constraint) => meets(node, constraint))
  );
  if (!fit.some(({ ID }) => ID === here)) return "not here";
  return fit.length === 1 ? "here" : "also elsewhere";
}

/** A constraint that we do not know rules out no node. */
function meets({ ID, Spec, Description }: SwarmNode, constraint: string): boolean {
  const [, key = "", operator, wanted = ""] = /^\s*(.+?)\s*(==|!=)\s*(.*?)\s*$/.exec(constraint) ?? [];
  const [, owner, label = ""] = /^(node|engine)\.labels\.(.+)/i.exec(key) ?? [];
  const labels = owner?.toLowerCase() === "node" ? Spec.Labels : Description?.Engine?.Labels;
  const value = owner ? labels?.[label] ?? "" : new Map([
    ["node.id", ID],
    ["node.hostname", Description?.Hostname],
    ["node.role", Spec.Role],
    ["node.platform.os", Description?.Platform?.OS],
    ["node.platform.arch", Description?.Platform?.Architecture],
  ]).get(key.toLowerCase());
  return value === undefined || (value.toLowerCase() === wanted.toLowerCase()) === (operator === "==");
}

export function pinHint(service: string): string {
  return `Tie it to this node: "docker service update --constraint-add node.hostname==NAME ${service}".`;
}
