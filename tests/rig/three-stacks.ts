import type { Host } from "./host.ts";
import { sql, startPostgres } from "./postgres.ts";
import { needTools } from "./tools.ts";

export const REGISTRY = "127.0.0.1:5000";
export const REGISTRY_IMAGE = `${REGISTRY}/team/site:latest`;
export const COPIED_SECRET = "rig-copied-secret";
export const LOGIN = { username: "rig", password: "rig-registry-password" };

const API_STACK = `
services:
  app:
    image: api:latest
    networks: [shared]
    volumes: [data:/data, ./uploads:/uploads]
    secrets: [token]
    configs: [{ source: motd, target: /etc/api/motd, uid: "12", gid: "34", mode: 0440 }]
    healthcheck: { test: [CMD, test, -s, /run/secrets/token], interval: 200ms }
volumes: { data: {} }
networks: { shared: { external: true } }
secrets: { token: { environment: API_TOKEN } }
configs: { motd: { content: welcome } }
`;

const SITE_STACK = `
services:
  web:
    image: ${REGISTRY_IMAGE}
    networks: [shared]
    volumes: [pages:/pages]
volumes: { pages: {} }
networks: { shared: { external: true } }
`;

/** A real registry that wants a login, on the host's loopback. Hosts that name one directory see the same images. */
export async function startRegistry(host: Host, directory: string) {
  await needTools("registry");
  await host.writeFile(
    "/etc/registry/users",
    `${LOGIN.username}:$2b$04$jYTCSBJXYfxDxZzV/km5TOJshfG1gOb6cNftglmVGZcm4JPjHALQS\n`,
  );
  await host.writeFile(
    "/etc/registry/config.yml",
    JSON.stringify({
      version: 0.1,
      log: { level: "error", accesslog: { disabled: true } },
      storage: { filesystem: { rootdirectory: directory } },
      http: { addr: REGISTRY },
      auth: { htpasswd: { realm: "rig", path: "/etc/registry/users" } },
    }),
  );
  return await host.startServer(["docker-registry", "serve", "/etc/registry/config.yml"], { port: 5000 });
}

/** What `docker login` leaves. */
export function logInToRegistry(host: Host, directory = "/root/.docker"): Promise<void> {
  const auths = { [REGISTRY]: { auth: btoa(`${LOGIN.username}:${LOGIN.password}`) } };
  return host.writeFile(`${directory}/config.json`, JSON.stringify({ auths }), 0o600);
}

/** Builds busybox with this text in /release. */
export async function buildImage(host: Host, tag: string, release: string): Promise<void> {
  await host.writeFile("/root/build/release", release);
  await host.writeFile("/root/build/Dockerfile", "FROM busybox\nCOPY release /release\n");
  await host.output(["docker", "build", "--quiet", "--tag", tag, "/root/build"], { env: { DOCKER_BUILDKIT: "0" } });
}

/**
 * For a host with the busybox image. `shop` is PostgreSQL with 1,000 rows in `orders`. `api` has a locally
 * built image, and `site` one from the registry, which keeps its images in `${host.shared}/registry`. Those two share
 * the external network `shared`.
 */
export async function startThreeStacks(host: Host): Promise<void> {
  await startRegistry(host, `${host.shared}/registry`);
  await logInToRegistry(host);
  await buildImage(host, "api:latest", "api 1");
  await publishSite(host, "site 1");
  await host.docker("network", "create", "shared");
  await host.composeUp("api", API_STACK, { ".env": `API_TOKEN=${COPIED_SECRET}\n`, "uploads/photo": "a photo" });
  await host.composeUp("site", SITE_STACK);
  await host.docker("exec", "api-app-1", "sh", "-c", "echo saved >/data/state");
  await host.docker("exec", "site-web-1", "sh", "-c", "echo home >/pages/index");
  await startPostgres(host, "shop");
  await sql(host, "create table orders as select generate_series(1, 1000) id");
}

/** Moves the registry's tag. */
export async function publishSite(host: Host, release: string): Promise<void> {
  await buildImage(host, REGISTRY_IMAGE, release);
  await host.docker("push", REGISTRY_IMAGE);
}
