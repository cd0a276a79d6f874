import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parseConfig } from "../../src/config/load.ts";
import { Reporter } from "../../src/events.ts";
import { DEPENDENCIES, installCommands } from "../../src/host/dependencies.ts";
import { b2Choice } from "../../src/storage/backends/b2.ts";
import { planConnection } from "../../src/storage/connection-plan.ts";
import { findAccess, keepCredentials } from "../../src/storage/credentials.ts";
import { adoptHostIdentity, hostIdentity } from "../../src/storage/host-identity.ts";
import { formatParams, makeParams, parseParams } from "../../src/storage/params.ts";
import { configuredStorage } from "../../src/storage/storage.ts";
import { readPeers } from "../../src/storage/tailnet.ts";

const reporter = new Reporter(() => {});

/** Runs a test with an empty home, state directory and environment. Nothing here starts Kopia or opens a socket. */
function test(name: string, body: (home: string) => Promise<void>) {
  Deno.test(name, async () => {
    const before = Deno.env.toObject();
    const home = await Deno.makeTempDir();
    const replaceEnvironment = (variables: Record<string, string>) => {
      for (const name of Object.keys(Deno.env.toObject())) Deno.env.delete(name);
      setVariables(variables);
    };
    replaceEnvironment({ HOME: home, KOPI_DOCKA_STATE_DIR: `${home}/state` });
    try {
      await body(home);
    } finally {
      replaceEnvironment(before);
      await Deno.remove(home, { recursive: true });
    }
  });
}

function setVariables(variables: Record<string, string>) {
  for (const [name, value] of Object.entries(variables)) Deno.env.set(name, value);
}

function setting(kopia_params: string, rest: Record<string, object> = {}) {
  const text = JSON.stringify({ ...rest, kopia: { kopia_params, ...rest.kopia } });
  return { config: parseConfig(text, "/etc/c.json", reporter), reporter };
}

async function plan(params: string, rest = {}, replica?: string) {
  const context = setting(params, rest);
  const storage = await configuredStorage(context, replica);
  return await planConnection(context.config, storage, await findAccess(context, storage));
}

async function writeProfile(home: string, type: string, config: object) {
  await Deno.mkdir(`${home}/.config/kopia`, { recursive: true });
  await Deno.writeTextFile(
    `${home}/.config/kopia/repository-kopi-docka.config`,
    JSON.stringify({ storage: { type, config } }),
  );
}

Deno.test("any value survives being written into kopia_params and read back", async () => {
  await fc.assert(
    fc.property(fc.string({ minLength: 1, unit: "binary" }), fc.string({ minLength: 1 }), (path, prefix) => {
      const params = makeParams("s3", { path, prefix }, ["flat"]);
      assert.deepEqual(parseParams(formatParams(params), "test"), params);
    }),
    { seed: 6 },
  );
});

test("spellings of one place are one storage, and credentials do not move it", async (home) => {
  const id = async (params: string) => (await configuredStorage(setting(params))).id;
  for (const spelling of ["--path ~/my disk", `--path="${home}/my disk/"`, `--path ${home}/my\\ disk --flat`]) {
    assert.equal(await id(`filesystem ${spelling}`), await id(`filesystem --path '${home}/my disk'`));
  }
  assert.equal(
    await id("s3 --bucket b"),
    await id("s3 --endpoint https://s3.amazonaws.com/ --bucket=b --access-key k"),
  );
  assert.notEqual(await id("s3 --bucket b --prefix kopia"), await id("s3 --bucket b --prefix kopia/"));
});

test("unusable kopia_params get an error that quotes none of them", async () => {
  const cases = {
    "XXX --path /a": /does not start with a type/,
    "s3 --secret-access-key XXX": /lacks --bucket/,
    "s3 --bucket b --secret-access-key XXX XXX": /a word after --secret-access-key/,
    "s3 --bucket 'XXX": /quote that is not closed/,
    "s3 --bucket XXX --bucket b": /--bucket twice/,
    "filesystem --path backup": /not absolute/,
    "filesystem --path /a --password XXX": /holds --password/,
    "rclone --remote-path :sftp,pass=XXX:p": /holds a secret/,
  };
  for (const [params, expected] of Object.entries(cases)) {
    await assert.rejects(
      configuredStorage(setting(params)),
      ({ message }: Error) => expected.test(message) && !message.includes("XXX"),
    );
  }
  const replicas = [{ name: "same", kopia_params: "filesystem --path /a/" }];
  await assert.rejects(
    configuredStorage(setting("filesystem --path /a", { replicas }), "same"),
    /primary repository itself/,
  );
});

test("the SFTP shapes that Kopia rejects are understood", async () => {
  const shapes = {
    "--path me@nas:/srv/kopia": { username: "me", host: "nas", path: "/srv/kopia" },
    "--path me@nas:/srv/kopia --sftp-port 2222": { username: "me", host: "nas", path: "/srv/kopia", port: "2222" },
    "--path sftp://root@nas:/srv/kopia": { username: "root", host: "nas", path: "/srv/kopia" },
    "--path sftp://me@[::1]:23/~/kopia": { username: "me", host: "[::1]", path: "kopia", port: "23" },
    "--path /p --host fd7a::2": { username: "root", host: "[fd7a::2]", path: "/p" },
    "--path=nas:/srv/kopia --host=nas": { username: "root", host: "nas", path: "/srv/kopia" },
    "--path=disk:1 --host=nas --username=me": { username: "me", host: "nas", path: "disk:1" },
  };
  for (const [shape, values] of Object.entries(shapes)) {
    assert.deepEqual((await configuredStorage(setting(`sftp ${shape}`))).params.values, values, shape);
  }
  const noted = setting("sftp --path=nas:/p --host=nas", {
    credentials: { peer_hostname: "nas", ssh_user: "me", port: 23 },
  });
  assert.equal((await configuredStorage(noted)).description, "sftp://me@nas:23/p");
});

test("no secret in kopia_params becomes a flag for Kopia", async () => {
  const storages = [
    "s3 --bucket b --access-key k --secret-access-key XXX --session-token XXX",
    "b2 --bucket b --key-id k --key XXX",
    "azure --container c --storage-account a --storage-key XXX --sas-token XXX --client-secret XXX",
    "webdav --url https://me:XXX@example.com/dav",
    "sftp --path sftp://me:XXX@example.com/p --known-hosts /k",
    "sftp --path /p --host h --key-data XXX --known-hosts /k",
    "rclone --remote-path r:p --rclone-args --sftp-pass=XXX --rclone-env RCLONE_CONFIG_PASS=XXX",
  ];
  for (const params of storages) {
    const { flags, switches, ...offTheCommandLine } = await plan(params);
    assert.doesNotMatch(JSON.stringify([flags, switches]), /XXX/, params);
    assert.match(JSON.stringify(offTheCommandLine), /XXX/, params);
  }
});

test("without credentials it fails, and an instance's role is used only when told", async () => {
  for (
    const params of ["s3 --bucket b", "b2 --bucket b", "gcs --bucket b", "azure --container c", "sftp --path h:/p"]
  ) {
    await assert.rejects(plan(params), /There are no credentials/, params);
  }
  setVariables({ AWS_ACCESS_KEY_ID: "id", AWS_SECRET_ACCESS_KEY: "secret" });
  const { flags, switches, credentials } = await plan("s3 --bucket b --instance-role");
  assert.deepEqual([flags, switches], [{ bucket: "b", "access-key": "", "secret-access-key": "" }, []]);
  assert.equal(credentials.AWS_SECRET_ACCESS_KEY, "");
});

test("Backblaze's names for its variables are mapped to Kopia's", async () => {
  setVariables({ B2_APPLICATION_KEY_ID: "id", B2_APPLICATION_KEY: "key" });
  assert.deepEqual((await plan("b2 --bucket b --prefix kopia")).credentials, { B2_KEY_ID: "id", B2_KEY: "key" });
});

Deno.test("a new Backblaze set-up uses the S3 endpoint and its region", async () => {
  const answers = ["https://s3.eu-central-003.backblazeb2.com/", "backups", "kopia/", "id", "key"];
  const next = () => Promise.resolve(answers.shift());
  const told: string[] = [];
  const interview = { text: next, secret: next, confirm: () => false, tell: (lines: string[]) => told.push(...lines) };
  const { params, credentials } = await b2Choice.ask(interview as never);
  assert.match(told.join(" "), /^B2 keeps every deleted file.* lifecycle rule .* after 1 day\./);
  const endpoint = "--endpoint=s3.eu-central-003.backblazeb2.com --region=eu-central-003";
  assert.equal(formatParams(params), `s3 --bucket=backups --prefix=kopia/ ${endpoint}`);
  assert.deepEqual(credentials, { "access-key": "id", "secret-access-key": "key" });
});

test("the environment wins over kept credentials, and the two are never mixed", async () => {
  const kept = { "access-key": "kept", "secret-access-key": "kept", "session-token": "kept" };
  await keepCredentials(await configuredStorage(setting("s3 --bucket b")), kept);
  setVariables({ AWS_ACCESS_KEY_ID: "new" });
  assert.deepEqual(Object.values((await plan("s3 --bucket b")).credentials), ["kept", "kept", "kept"]);
  setVariables({ AWS_SECRET_ACCESS_KEY: "new" });
  assert.deepEqual(Object.values((await plan("s3 --bucket b")).credentials), ["new", "new", ""]);
});

test("the primary's credentials go to no replica on another server", async () => {
  setVariables({ AWS_ACCESS_KEY_ID: "primary", AWS_SECRET_ACCESS_KEY: "primary" });
  const replicas = [{ name: "off-site", kopia_params: "s3 --bucket b --endpoint s3.example.com" }, {
    name: "near",
    kopia_params: "s3 --bucket c",
  }];
  const keyOf = async (name: string) => (await plan("s3 --bucket b", { replicas }, name)).credentials.AWS_ACCESS_KEY_ID;
  assert.equal(await keyOf("near"), "primary");
  await assert.rejects(keyOf("off-site"), { hint: /KOPI_DOCKA_REPLICA_OFF_SITE_/ });
  setVariables({
    KOPI_DOCKA_REPLICA_OFF_SITE_AWS_ACCESS_KEY_ID: "own",
    KOPI_DOCKA_REPLICA_OFF_SITE_AWS_SECRET_ACCESS_KEY: "own",
  });
  assert.equal(await keyOf("off-site"), "own");
});

test("the Python tool's profile gives credentials for its own place only", async (home) => {
  await writeProfile(home, "azureBlob", {
    container: "c",
    prefix: "kopia",
    storageAccount: "account",
    storageKey: "key",
  });
  assert.equal((await plan("azure --container c --prefix kopia")).credentials.AZURE_STORAGE_KEY, "key");
  await assert.rejects(plan("azure --container other --prefix kopia"), /no credentials/);
  await writeProfile(home, "sftp", {
    host: "nas",
    port: 23,
    username: "me",
    path: "/p",
    keyfile: "/key",
    knownHostsFile: "/hosts",
  });
  const expected = { host: "nas", port: "23", username: "me", path: "/p", keyfile: "/key", "known-hosts": "/hosts" };
  assert.deepEqual((await plan("sftp --path=nas:/p --host=nas")).flags, expected);
});

test("each remote repository has a cache of its own, and a local one has none", async () => {
  const kopia = { cache_directory: "/var/cache/kopi-docka", upload_limit_kb: 250 };
  const [one, other, local] = await Promise.all(
    ["webdav --url http://example.com/a", "webdav --url http://example.com/b", "filesystem --path /a"].map((params) =>
      plan(params, { kopia })
    ),
  );
  assert.match(one!.cache!.directory, /^\/var\/cache\/kopi-docka\/repository-/);
  assert.notEqual(one!.cache!.directory, other!.cache!.directory);
  assert.deepEqual([local!.cache, local!.uploadBytesPerSecond], [undefined, 250_000]);
});

test("an adopted name holds only under the hostname that adopted it", async (home) => {
  const own = await hostIdentity();
  await adoptHostIdentity("Old-Server.example.com");
  assert.equal(await hostIdentity(), "old-server");
  await Deno.writeTextFile(
    `${home}/state/host-identity.json`,
    JSON.stringify({ hostname: "a-clone", continues: "old-server" }),
  );
  assert.equal(await hostIdentity(), own);
});

Deno.test("each state of Tailscale that offers no machine has its remedy", () => {
  const status = (BackendState: string, Peer: object | null = null) => JSON.stringify({ BackendState, Peer });
  assert.throws(() => readPeers(status("NeedsLogin")), { message: /logged out/, hint: /tailscale up/ });
  assert.throws(() => readPeers(status("Stopped")), { message: /not connected/, hint: /tailscale up/ });
  assert.throws(() => readPeers(status("NeedsMachineAuth")), { hint: /admin console/ });
  assert.throws(() => readPeers(status("Running")), { message: /no other machine/ });
  const peer = (HostName: string, rest: object) => ({ HostName, TailscaleIPs: ["100.64.0.2"], ...rest });
  const peers = {
    a: peer("off", {}),
    b: peer("on", { Online: true }),
    c: peer("rented", { ExitNodeOption: true, Location: {} }),
  };
  assert.deepEqual(readPeers(status("Running", peers)).map(({ hostname }) => hostname), ["on", "off"]);
});

Deno.test("each package system gets its own commands and package names", () => {
  const ssh = DEPENDENCIES.filter(({ program }) => program === "ssh");
  const lines = (system: "apt" | "dnf" | "pacman") => installCommands(system, ssh).map((words) => words.join(" "));
  assert.deepEqual(lines("apt"), ["apt-get update", "apt-get install --yes --no-install-recommends openssh-client"]);
  assert.deepEqual(lines("dnf"), ["dnf install --assumeyes openssh-clients"]);
  assert.deepEqual(lines("pacman"), ["pacman --sync --needed --noconfirm openssh"]);
});
