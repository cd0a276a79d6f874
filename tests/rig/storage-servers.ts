import type { Machine } from "./machine.ts";
import type { HostProcess } from "./process.ts";
import { needTools, TOOLS } from "./tools.ts";

/** A storage server on a machine's loopback, with dummy credentials. */
export interface StorageServer {
  /** For `kopia.kopia_params`. */
  params: string;
  /** The credentials, as the usual variables. */
  env: Record<string, string>;
  /** Holds its data. Another machine that starts the server on this directory sees the same storage. */
  directory: string;
  process: HostProcess;
  stop(): Promise<void>;
}

interface Place {
  port?: number;
  directory?: string;
}

export const S3_CREDENTIALS = { AWS_ACCESS_KEY_ID: "dummy-key-id", AWS_SECRET_ACCESS_KEY: "dummy-s3-secret" };

export function storageServer(process: HostProcess, params: string, env = {}, directory = ""): StorageServer {
  const stop = async () => {
    await process.kill("SIGKILL");
    await process.result;
  };
  return { params, env, directory, process, stop };
}

function s3Params(port: number): string {
  return `s3 --bucket backups --endpoint 127.0.0.1:${port} --region us-east-1 --disable-tls`;
}

/** gofakes3, which checks no credentials. Each object is a file in `${directory}/backups`. */
export async function startS3(host: Machine, { port = 9000, directory = `${host.shared}/s3-${port}` }: Place = {}) {
  await needTools("gofakes3");
  await host.sh(`mkdir -p ${directory}/backups ${directory}/meta`);
  const process = await host.startServer(
    `exec gofakes3 -quiet -host 127.0.0.1:${port} -backend directfs -directfs.bucket backups \
      -directfs.path ${directory}/backups -directfs.meta ${directory}/meta`,
    { port },
  );
  return storageServer(process, s3Params(port), S3_CREDENTIALS, directory);
}

/** moto, in memory, with a bucket that has versions and object lock. */
export async function startLockableS3(host: Machine, { port = 9001 } = {}) {
  await needTools("moto");
  const process = await host.startServer([`${TOOLS}/moto/bin/moto_server`, "-H", "127.0.0.1", "-p", `${port}`], {
    port,
  });
  await host.sh(`curl -fsS -X PUT -H 'x-amz-bucket-object-lock-enabled: true' http://127.0.0.1:${port}/backups`);
  return storageServer(process, s3Params(port), S3_CREDENTIALS);
}

/**
 * sshd. It lets in the keys of `${directory}/authorized_keys` and of the user's own authorized_keys, and passwords.
 * Its first start on a directory gives that machine the key and the known hosts that `params` names.
 */
export async function startSftp(host: Machine, { port = 2222, directory = `${host.shared}/sftp-${port}` }: Place = {}) {
  await needTools("sshd");
  await host.sh(`[ ! -d ${directory} ] || exit 0
    mkdir -p ${directory} /root/keys; cd ${directory}
    ssh-keygen -q -t ed25519 -N '' -f host_key; ssh-keygen -q -t ed25519 -N '' -f /root/keys/client
    cp /root/keys/client.pub authorized_keys; echo "[127.0.0.1]:${port} $(<host_key.pub)" >/root/keys/known_hosts`);
  const options = [
    `ListenAddress=127.0.0.1:${port}`,
    `AuthorizedKeysFile=${directory}/authorized_keys .ssh/authorized_keys`,
    "StrictModes=no",
    "PidFile=none",
    "Subsystem=sftp internal-sftp",
  ].flatMap((option) => ["-o", option]);
  const command = [`${TOOLS}/bin/sshd`, "-D", "-e", "-f", "/dev/null", "-h", `${directory}/host_key`, ...options];
  const params = `sftp --host 127.0.0.1 --port ${port} --username root --path ${directory}/repository ` +
    "--keyfile /root/keys/client --known-hosts /root/keys/known_hosts";
  return storageServer(await host.startServer(command, { port }), params, {}, directory);
}

export async function startWebDav(
  host: Machine,
  { port = 8081, directory = `${host.shared}/webdav`, password = "dummy-webdav-secret" } = {},
) {
  await needTools("rclone");
  const env = { KOPIA_WEBDAV_USERNAME: "backup", KOPIA_WEBDAV_PASSWORD: password };
  const process = await host.startServer(
    `mkdir -p ${directory}; exec rclone serve webdav ${directory} --dir-cache-time 0s --addr 127.0.0.1:${port}`,
    { port, env: { RCLONE_USER: env.KOPIA_WEBDAV_USERNAME, RCLONE_PASS: env.KOPIA_WEBDAV_PASSWORD } },
  );
  return storageServer(process, `webdav --url http://127.0.0.1:${port}/`, env, directory);
}

/** A Kopia repository server on which `user` (name@host) has `password`. */
export async function startKopiaServer(host: Machine, user: string, password: string, { port = 51515 } = {}) {
  await needTools("kopia");
  const directory = `${host.shared}/kopia-server`;
  const env = {
    KOPIA_PASSWORD: "dummy-server-repository",
    KOPIA_CONFIG_PATH: `${directory}/repository.config`,
    KOPIA_CHECK_FOR_UPDATES: "false",
    KOPIA_SERVER_PASSWORD: "dummy-server-admin",
    KOPIA_SERVER_CONTROL_PASSWORD: "dummy-server-control",
  };
  const fingerprint = await host.sh(
    `mkdir -p ${directory}; cd ${directory}
    { kopia repository create filesystem --path ${directory}/repository; kopia server user add ${user} --user-password ${password}
      openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout key.pem -out cert.pem; } >&2
    openssl x509 -in cert.pem -outform der | sha256sum | cut -c-64`,
    { env },
  );
  const url = `https://127.0.0.1:${port}`;
  const process = await host.startServer(
    `exec kopia server start --address ${url} --tls-cert-file cert.pem --tls-key-file key.pem --no-ui`,
    { env, cwd: directory, ready: "SERVER ADDRESS" },
  );
  return storageServer(process, `server --url ${url} --server-cert-fingerprint ${fingerprint}`, {}, directory);
}
