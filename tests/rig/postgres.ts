import type { Host } from "./host.ts";

export const POSTGRES_PASSWORD = "rig-database-password";

/** The service `db` on the volume `data`, and `app`, which waits for its health. Needs the postgres and busybox images. */
export const POSTGRES_STACK = `
services:
  db:
    image: postgres:15
    environment:
      POSTGRES_PASSWORD: \${POSTGRES_PASSWORD}
    volumes: [data:/var/lib/postgresql/data]
    healthcheck: { test: [CMD, pg_isready, -q], interval: 500ms, retries: 240 }
  app:
    image: busybox
    depends_on:
      db: { condition: service_healthy }
volumes:
  data:
`;

/** Starts the stack as project `name` (containers NAME-db-1 and NAME-app-1), with pgbench's tables filled. */
export async function startPostgres(host: Host, name = "shop", stack = POSTGRES_STACK): Promise<void> {
  await host.loadImage("postgres");
  await host.composeUp(name, stack, { ".env": `POSTGRES_PASSWORD=${POSTGRES_PASSWORD}\n` });
  await host.docker("exec", `${name}-db-1`, "pgbench", "--initialize", "--quiet");
}

export function sql(host: Host, query: string, name = "shop"): Promise<string> {
  return host.docker("exec", `${name}-db-1`, "psql", "--no-align", "--tuples-only", "--command", query);
}
