// A controller makes a new container at each start: a Quadlet's systemd service, or a Swarm service. Such a container
// is stopped and started through it, and never by itself.
import { z } from "zod";
import { serviceSpecSchema } from "../swarm/schema.ts";

const systemdSchema = z.object({
  kind: z.literal("systemd"),
  name: z.string().regex(/^[^/\0]+\.service$/),
  /** Whose systemd it is. Absent for the system's. */
  uid: z.number().int().nonnegative().optional(),
  /** The active units that systemd stops together with it. */
  dependents: z.array(z.string()),
});

const swarmSchema = z.object({
  kind: z.literal("swarm"),
  name: z.string().min(1),
  replicas: z.number().int().nonnegative(),
  /** How many of its tasks a start waits for on this node. */
  tasksHere: z.number().int().nonnegative(),
});

/** What a committed restore makes of it. */
const restoredSchema = z.object({
  runs: z.boolean(),
  /** The name in its definition, which is to mean this image again. */
  image: z.object({ id: z.string(), name: z.string() }).optional(),
  spec: serviceSpecSchema.optional(),
}).optional();

export const controllerSchema = z.discriminatedUnion("kind", [
  systemdSchema.extend({ restored: restoredSchema }),
  swarmSchema.extend({ restored: restoredSchema }),
]);

/** Why a running container cannot go through its controller and come back as it is. */
export const impedimentSchema = z.object({
  /**
   * elsewhere: we cannot reach all that its controller runs. stuck: it cannot be stopped, or not without loss.
   * changed: another program or setting would come back, or perhaps none, which matters to a backup only.
   */
  kind: z.enum(["elsewhere", "stuck", "changed"]),
  reason: z.string(),
  hint: z.string(),
});

export type Controller = z.output<typeof controllerSchema>;
export type SystemdController = Controller & { kind: "systemd" };
export type SwarmController = Controller & { kind: "swarm" };
export type Impediment = z.output<typeof impedimentSchema>;

/** How long a controller is given to bring its containers up. */
export const CONTROLLER_START_SECONDS = 120;
