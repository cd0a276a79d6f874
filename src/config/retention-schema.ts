import { z } from "zod";
import { integer } from "./values.ts";

export const retentionSchema = z.object({
  latest: integer(0).default(10),
  hourly: integer(0).default(0),
  daily: integer(0).default(7),
  weekly: integer(0).default(4),
  monthly: integer(0).default(12),
  annual: integer(0).optional(),
  yearly: integer(0).optional(),
});

export const replicaSchema = z.object({
  name: z.string().regex(/^[A-Za-z0-9][\w.-]*$/),
  kopia_params: z.string().min(1),
  retention: retentionSchema.optional(),
});
