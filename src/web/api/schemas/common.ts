// The parts that several requests and answers of the API have. These files import only zod: the page shares their types.
import { z } from "zod";

export const instant = z.string().describe("UTC, in ISO 8601");
export const anyName = z.string().min(1).max(4096).regex(/^[^\0]*$/);
export const pointId = z.string().regex(/^\w[\w.:+-]{0,127}$/);
export const queryFlag = z.enum(["true", "false"]).optional();

export const unitQuery = z.strictObject({ host: anyName.optional().describe("This host by default"), unit: anyName });
export const pointQuery = unitQuery.extend({ backup_id: pointId });

export const pageQuery = {
  offset: z.coerce.number().int().min(0).default(0),
  limit: z.coerce.number().int().min(1).max(1000).default(100),
};

export const errorSchema = z.object({ error: z.object({ message: z.string(), hint: z.string() }) });

export const callerSchema = z.object({
  role: z.enum(["read", "operate"]),
  name: z.string().nullable().describe("The token's"),
  host: z.string(),
  version: z.string(),
});
export type Caller = z.output<typeof callerSchema>;

export const leftOutSchema = z.object({ what: z.string(), reason: z.string() });
export const pointConsistency = z.enum(["cold", "crash-consistent", "live"]).nullable();
