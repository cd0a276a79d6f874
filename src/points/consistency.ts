import { z } from "zod";

/** cold: every writer was stopped. crash-consistent: some were paused. live: some kept running. */
export const consistencySchema = z.enum(["cold", "crash-consistent", "live"]);
export type Consistency = z.output<typeof consistencySchema>;
