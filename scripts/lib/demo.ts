import { styleText } from "node:util";
import { Host } from "../../tests/rig/host.ts";

const STACK = `
services:
  db:
    image: postgres:15
    env_file: db.env
    volumes: [orders:/var/lib/postgresql/data]
    healthcheck: { test: [CMD, pg_isready, -q], interval: 200ms, retries: 300 }
  web:
    image: busybox
    command: [idle, httpd -f -h /site]
    ports: ["8080:80"]
    volumes: [./site:/site]
volumes:
  orders:
`;
const FILES = { "db.env": "POSTGRES_PASSWORD=only-for-the-demo\n", "site/index.html": "<h1>The shop is open</h1>\n" };
const ORDERS = "create table orders as select id, (random() * 9999)::int as cents from generate_series(1, 200000) id";
const SHOW_DATA = [
  `docker exec shop-db-1 psql -c "select count(*), sum(cents) from orders"`,
  "curl -s --retry 5 --retry-all-errors localhost:8080",
];

function heading(text: string): void {
  console.log(`\n${styleText("bold", `== ${text}`)}`);
}

async function type(host: Host, ...commands: string[]): Promise<void> {
  for (const command of commands) {
    console.log(styleText("cyan", `$ ${command}`));
    await host.show(["sh", "-c", command], { env: { TERM: Deno.env.get("TERM"), NO_COLOR: Deno.env.get("NO_COLOR") } });
  }
}

heading("A private Docker engine runs a shop: PostgreSQL and a web server");
await using host = await Host.start({ hostname: "demo", images: ["busybox", "postgres"], repository: "/backup/demo" });
await host.composeUp("shop", STACK, FILES);
await host.docker("exec", "shop-db-1", "psql", "-c", ORDERS, "-c", "checkpoint");
await type(host, ...SHOW_DATA);
const before = await host.sh(SHOW_DATA.join("\n"));

heading("Back it up");
await host.writeConfig();
await type(host, "kopi-docka init", "kopi-docka backup");
const { downtime_seconds: downtime } = (await host.json(["history", "--unit", "shop"]))[0];

heading("Destroy it: containers, network, volume, Compose file and site");
await type(host, "docker compose --project-name shop --progress quiet down --volumes", "rm -r /srv/shop");
await type(host, "docker ps --all --quiet | wc -l");

heading("Bring it back");
await type(host, "kopi-docka restore --all --yes", ...SHOW_DATA);
if (await host.sh(SHOW_DATA.join("\n")) !== before) throw new Error("The restored data differs");

heading(`The data is back. The backup had kept the shop down for ${downtime.toFixed(2)} s.`);
