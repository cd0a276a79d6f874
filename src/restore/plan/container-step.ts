import type { Container } from "../../docker/containers.ts";

/** What a restore does about one container. */
export interface ContainerStep {
  saved: Container;
  /** The container that has its name now. */
  existing: Container | undefined;
  action: "keep" | "create" | "replace";
  /** Not in the point: it is made again as it is, because it requires one that is replaced, or lives in its namespace. */
  rehomed?: boolean;
}
