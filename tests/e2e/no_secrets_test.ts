import assert from "node:assert/strict";
import { Checkpoints } from "../rig/checkpoints.ts";
import { Host, needTools, PASSWORD, PROGRAM, S3_CREDENTIALS, startS3 } from "../rig/mod.ts";

await needTools("kopia", "gofakes3", "strace");

const SECRETS = {
  repository: PASSWORD,
  storage: S3_CREDENTIALS.AWS_SECRET_ACCESS_KEY,
  variable: "secret-of-a-variable",
  url: "secret-in-a-url",
  data: "secret-in-the-data",
  webhook: "secret-of-the-webhook",
};

const STACK = `
services:
  app:
    image: busybox
    network_mode: none
    env_file: .env
    volumes: [./private/data:/data]
`;

function secretsIn(text: string): string[] {
  return Object.values(SECRETS).filter((secret) => text.includes(secret));
}

Deno.test("no secret is on a command line, in output, in a log, or in a file that others can read", async () => {
  await using host = await Host.start();
  await using checkpoints = await Checkpoints.start(host);
  const s3 = await startS3(host);
  await host.writeConfig({
    kopia: { kopia_params: s3.params },
    logging: { file: "/var/log/kopi-docka.log", level: "DEBUG" },
    monitoring: { metrics_file: "/var/lib/metrics.prom" },
    // Nothing listens there, so that the error about it is among what is searched.
    notifications: {
      enabled: true,
      service: "webhook",
      url: `json://127.0.0.1:9/${SECRETS.webhook}`,
      on_success: false,
    },
  });
  await host.writeFile("/srv/app/.env", `DB_PASSWORD=${SECRETS.variable}\nDB=pg://app:${SECRETS.url}@db/app\n`, 0o600);
  await host.writeFile("/srv/app/private/data/key", SECRETS.data, 0o644);
  await Deno.chmod(host.path("/srv/app/private/data"), 0o700);
  await host.composeUp("app", STACK);
  await host.writeFile("/srv/patterns", Object.values(SECRETS).join("\n"), 0o644);

  // The run stands still at each Kopia call, with its spool, recipe and fetched data on disk.
  const readable = new Set<string>();
  const searchAsNobody = async () => {
    const places = [
      "/srv",
      "/var/lib",
      "/var/log",
      "/var/cache/kopi-docka",
      "/run",
      "/root",
      "/etc/kopi-docka.json",
      host.shared,
    ];
    const { stdout } = await host.exec(["grep", "-rlsF", "-D", "skip", "-f", "/srv/patterns", ...places], {
      uid: 65534,
    });
    for (const path of stdout.split("\n").filter(Boolean)) readable.add(path);
  };
  checkpoints.handler = ({ kind, when }) => kind === "kopia" && when === "after" && searchAsNobody();

  let seen = "";
  const watch = async (args: string[], code: number, env = {}) => {
    // Without -v, strace shows the arguments of every program that is started, and not its environment.
    const tracing = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=execve", "-s", "100000", "-o", "/root/trace"];
    const result = await host.exec([...tracing, PROGRAM, ...args], { env: { ...checkpoints.envWithKopia, ...env } });
    assert.equal(result.code, code, result.stderr);
    seen += result.stdout + result.stderr + await host.readFile("/root/trace");
  };
  await watch(["init"], 0, s3.env);
  await watch(["backup", "--json"], 0);
  await host.sh("docker rm -f app-app-1; rm /srv/app/.env");
  await watch(["restore", "--all", "--yes"], 0);
  await watch(["show-config"], 0);
  checkpoints.once("before", /snapshot list/, () => ({ status: 500, message: "" }));
  await watch(["backup"], 1);
  await searchAsNobody();

  assert.match(seen, /execve\("[^"]*kopia", \[.*"snapshot", "restore"/);
  assert.deepEqual(secretsIn(seen), []);
  assert.deepEqual(secretsIn(await host.sh("cat /var/log/kopi-docka.log /var/lib/metrics.prom")), []);
  assert.deepEqual([...readable], ["/srv/patterns"]);
  assert.ok((await host.inspect("app-app-1")).Config.Env.includes(`DB_PASSWORD=${SECRETS.variable}`));
});
