import type { Config } from "./config/schema.ts";
import type { Docker } from "./docker/client.ts";
import type { Reporter } from "./events.ts";
import type { Repository } from "./kopia/repository.ts";

/** What every operation gets. The signal aborts on SIGINT, SIGTERM and SIGHUP. */
export interface Context {
  config: Config;
  reporter: Reporter;
  signal: AbortSignal;
}

export interface EngineContext extends Context {
  docker: Docker;
}

export interface RepositoryContext extends Context {
  repository: Repository;
}

export type FullContext = EngineContext & RepositoryContext;
