// What Podman knows of a container beyond what Docker's API can say.
import { z } from "zod";

/** Fields of a request to libpod's own API. */
const requestFields = z.record(z.string(), z.unknown());

export const podmanContainerSchema = z.object({
  /** Added to the request that makes the container. */
  settings: requestFields,
  pod: z.object({
    name: z.string().min(1),
    /** The namespaces that its containers share, such as `net`. */
    shares: z.array(z.string()),
    /** For the request that makes the pod. Its network is that of its infra container. */
    settings: requestFields,
  }).optional(),
  /** infra: it holds its pod's namespaces. service: it only stands for a `.kube` Quadlet, and belongs to no unit. */
  role: z.enum(["infra", "service"]).optional(),
  /** For an infra container: the names of its pod's `--init-ctr=always` containers, in the order in which they run. */
  inits: z.array(z.string()).optional(),
  /** The ids of the containers that it names in `--requires`. */
  requires: z.array(z.string()),
  /** The names of the secrets that it uses. Their values are not saved. */
  secrets: z.array(z.string()),
  /** Its settings that a restore would not bring back. */
  unkept: z.array(z.string()),
  /** For a Quadlet: its own file, those of the volumes and networks that it names, and its env files. */
  quadlet: z.object({ file: z.string(), shared: z.array(z.string()), inputs: z.array(z.string()) }).optional(),
});

export type PodmanContainer = z.output<typeof podmanContainerSchema>;

/** libpod's API is found under any version from 4 on. */
export const LIBPOD = { api: "4.0.0" } as const;
