import { createHmac } from "node:crypto";
import type { Machine } from "./machine.ts";
import { storageServer } from "./storage-servers.ts";
import { needTools, TOOLS } from "./tools.ts";

/** Azurite with TLS. The machine resolves its name and trusts its certificate. */
export async function startAzurite(host: Machine, { port = 10001 } = {}) {
  await needTools("azurite");
  const key = btoa("dummy-azure-key");
  await host.sh(`echo 127.0.0.1 acct.blob.test >>/etc/hosts
    openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=DNS:acct.blob.test \
      -keyout azurite.key -out azurite.pem
    cat azurite.pem >>/etc/ssl/certs/ca-certificates.crt`);
  const process = await host.startServer(
    `exec ${TOOLS}/azurite/node ${TOOLS}/azurite/node_modules/.bin/azurite-blob --blobHost 127.0.0.1 --blobPort ${port} \
      --inMemoryPersistence --disableTelemetry --skipApiVersionCheck --silent --cert azurite.pem --key azurite.key`,
    { port, env: { AZURITE_ACCOUNTS: `acct:${key}` } },
  );
  const headers = [`x-ms-date:${new Date().toUTCString()}`, "x-ms-version:2021-08-06"];
  const signed = `PUT${"\n".repeat(12)}${headers.join("\n")}\n/acct/backups\nrestype:container`;
  headers.push(`Authorization:SharedKey acct:${createHmac("sha256", atob(key)).update(signed).digest("base64")}`);
  const url = `https://acct.blob.test:${port}/backups?restype=container`;
  await host.output([
    "curl",
    "-fsS",
    "--cacert",
    "azurite.pem",
    "-XPUT",
    ...headers.map((header) => `-H${header}`),
    url,
  ]);
  const params = `azure --container backups --storage-domain blob.test:${port}`;
  return storageServer(process, params, { AZURE_STORAGE_ACCOUNT: "acct", AZURE_STORAGE_KEY: key });
}

/** fake-gcs-server, and a key file that it never asks about. */
export async function startGcs(host: Machine, { port = 4443 } = {}) {
  await needTools("fake-gcs-server");
  const address = `127.0.0.1:${port}`;
  const process = await host.startServer(
    `exec ${TOOLS}/fake-gcs-server/server -scheme http -host 127.0.0.1 -port ${port} -backend memory -log-level error \
      -public-host ${address} -external-url http://${address}`,
    { port },
  );
  await host.sh(`curl -fsS -H 'Content-Type: application/json' -d '{"name":"backups"}' http://${address}/storage/v1/b`);
  const key = {
    type: "service_account",
    client_email: "backup@example.com",
    private_key: await host.sh("openssl genrsa 2048"),
    token_uri: `http://${address}/token`,
  };
  await host.writeFile("/root/gcs-key.json", JSON.stringify(key), 0o600);
  const env = { GOOGLE_APPLICATION_CREDENTIALS: "/root/gcs-key.json", STORAGE_EMULATOR_HOST: address };
  return storageServer(process, "gcs --bucket backups", env);
}
