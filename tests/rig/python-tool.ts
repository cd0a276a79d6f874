import { CONFIG_FILE, type Host, PASSWORD } from "./host.ts";
import type { RunOptions } from "./process.ts";
import { needTools, TOOLS } from "./tools.ts";

export type PythonVersion = "3.2.0" | "7.9.0";

const SHOP = `
services:
  db:
    image: busybox
    env_file: [.env.db]
    environment:
      DB_PASSWORD: \${SHOP_PASSWORD:?}
      API_URL: http://web:\${PORT:-8080}/v1
    volumes: [data:/data]
    networks: [back]
  web:
    image: busybox
    depends_on: [db]
    environment: ["SESSION_KEY=pre$$fix-\${SHOP_PASSWORD}", MODE=live]
    volumes: [./html:/html, ./web.ini:/web.ini:ro]
    networks: [back, default]
volumes: { data: {} }
networks: { back: { ipam: { config: [{ subnet: 10.77.0.0/24 }] } } }
`;

/** Runs the Python kopi-docka from PyPI, which must exit 0. */
export async function python(host: Host, version: PythonVersion, args: string[], options?: RunOptions) {
  await needTools(`python-${version}`, "kopia");
  return await host.start([`${TOOLS}/python-${version}/bin/kopi-docka`, ...args], options).succeeded();
}

/** Gives a host the stack `shop`, the container `lone`, and a repository that the Python tool made. */
export async function setUpPythonHost(host: Host, version: PythonVersion, overrides = {}): Promise<void> {
  await host.composeUp("shop", SHOP, {
    ".env": "# the shop\nSHOP_PASSWORD='open sesame $1'\n",
    ".env.db": "ROOT_TOKEN=from-the-env-file\n",
    "html/index.html": "first",
    "web.ini": "port=8080\n",
  });
  await host.docker("run", "--detach", "--name=lone", "--env=LONE_SECRET=only-in-docker", "-v=notes:/notes", "busybox");
  await host.sh(`cd ${host.volumePath("shop_data")}
    mkdir -m 750 tables; head -c 3000000 /dev/urandom >tables/orders; ln -s tables/orders newest; chown -R 70:70 .
    echo first >night; echo first >${host.volumePath("notes")}/night`);
  const config = {
    version: "3.0",
    kopia: { kopia_params: `filesystem --path ${host.repository}`, password_file: "/etc/.kopi-docka.password" },
    backup: { base_path: "/backup/kopi-docka", stop_timeout: 5, start_timeout: 5, hooks: { pre_backup: null } },
    retention: { daily: 7, weekly: 4, monthly: 12, yearly: 5 },
    ...overrides,
  };
  await host.writeFile("/etc/.kopi-docka.password", `${PASSWORD}\n`, 0o600);
  await host.writeFile(CONFIG_FILE, JSON.stringify(config, null, 2), 0o600);
  await python(host, version, ["init"], { input: `${PASSWORD}\n${PASSWORD}\n` });
}
