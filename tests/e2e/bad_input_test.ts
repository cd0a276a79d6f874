import assert from "node:assert/strict";
import { CONFIG_FILE, Host, needTools, PASSWORD, type RunOptions, Terminal } from "../rig/mod.ts";

Deno.test("bad input gets one clear message, a non-zero exit, and stops no container", async (t) => {
  await needTools("sshd"); // It brings ssh-keygen.
  await using host = await Host.start();
  await host.docker("run", "--detach", "--name=app", "--volume=data:/data", "busybox", "idle", "echo a >/data/a");
  await host.init();
  await host.ok(["backup"]);
  const startedAt = async () => (await host.inspect("app")).State.StartedAt;
  const started = await startedAt();

  async function refuses(args: string[], message: RegExp, options: RunOptions & { code?: number } = {}) {
    const { code, stdout, stderr } = await host.run(args, options);
    const output = stdout + stderr;
    assert.match(stderr, message);
    assert.equal(stderr.match(/^error\b/gim)?.length, 1, output);
    assert.doesNotMatch(output, /^\s+at .*:\d+|Uncaught|goroutine/m);
    assert.ok(!output.includes(PASSWORD));
    if (options.code) assert.equal(code, options.code, output);
    assert.notEqual(code, 0, output);
    assert.deepEqual([await host.running(), await startedAt()], [["app"], started]);
  }

  async function bothRefuse(config: string, message: RegExp, options?: RunOptions) {
    await refuses(["--config", config, "backup"], message, options);
    await refuses(["--config", config, "restore", "--unit", "app", "--yes"], message, options);
  }

  await t.step("no engine", async () => {
    await bothRefuse(CONFIG_FILE, /\/run\/missing\.sock/, { env: { DOCKER_HOST: "unix:///run/missing.sock" } });
  });

  await t.step("no permission on the engine's socket", async () => {
    await host.writeConfig({}, "/home/user/config.json");
    await host.sh("chown -R 1000:1000 /home/user");
    const user = { uid: 1000, env: { HOME: "/home/user" } };
    await refuses(["list", "--units", "--config", "/home/user/config.json"], /permission[^]*sudo/i, user);
    await refuses(["backup"], /root[^]*sudo/, { ...user, code: 13 });
  });

  await t.step("wrong password", async () => {
    await bothRefuse(
      await host.writeConfig({ kopia: { password: "not-the-password" } }, "/etc/wrong.json"),
      /password/i,
    );
  });

  await t.step("unreachable storage", async () => {
    await host.sh(`mv ${host.repository} ${host.repository}.unmounted; mkdir ${host.repository}`);
    await bothRefuse(CONFIG_FILE, new RegExp(host.repository));
    await host.sh(`rmdir ${host.repository}; mv ${host.repository}.unmounted ${host.repository}`);

    const closedPort = "sftp --host 127.0.0.1 --port 2222 --username root --path /r --keyfile /root/key " +
      "--known-hosts /root/hosts";
    await host.sh(`ssh-keygen -q -t ed25519 -N '' -f /root/key; echo "[127.0.0.1]:2222 $(cat key.pub)" >/root/hosts`);
    await bothRefuse(await host.writeConfig({ kopia: { kopia_params: closedPort } }, "/etc/far.json"), /127\.0\.0\.1/);
  });

  await t.step("unknown unit or restore point", async () => {
    await refuses(["backup", "--unit", "app", "--unit", "ap"], /"ap"/);
    await refuses(["restore", "--unit", "ap", "--yes"], /"ap"/);
    await refuses(["restore", "--unit", "app", "--at", "2001-01-01", "--yes"], /2001/);
  });

  await t.step("a mistyped command line", async () => {
    const usage = { code: 2 };
    await refuses(["bakup"], /^Error: Unknown command 'bakup'\n {2}Did you mean backup\?/, usage);
    await refuses(["restore", "app"], /Name a unit like this: --unit app/, usage);
    await refuses(["unpin", "2025-01-31T23-59-59Z", "--at", "2099-01-01"], /Two restore points/, usage);
    await refuses(["ls", "app", "--depth", "x"], /whole number[^]*"kopi-docka ls --help"/, usage);
  });

  await t.step("a list that a filter leaves empty does not say that there are no backups", async () => {
    assert.match((await host.ok(["list", "--host", "test-hots"])).stdout, /^No restore point matches/);
  });

  await t.step("a missing file of secrets is named, and no wizard goes round in circles over it", async () => {
    await refuses(["restore", "--unit", "app", "--yes", "--env-file", "/root/none"], /Cannot read \/root\/none/);
    const terminal = await Terminal.open(host, "kopi-docka setup --force --password-file /root/none");
    await terminal.waitFor("Cannot read /root/none");
    assert.equal(await terminal.exitCode(), 1);
  });

  await t.step("a restore with no terminal and no --yes", async () => {
    await refuses(["restore", "--unit", "app"], /--yes/);
  });

  await t.step("broken or missing config", async () => {
    await host.writeFile("/etc/broken.json", `{"kopia": {"password": "${PASSWORD}"`, 0o600);
    await bothRefuse("/etc/broken.json", /\/etc\/broken\.json/);
    const mistyped = await host.writeConfig({ backup: { stop_timeout: "soon" } }, "/etc/mistyped.json");
    await bothRefuse(mistyped, /mistyped\.json[^]*backup\.stop_timeout/);
    await bothRefuse("/etc/absent.json", /\/etc\/absent\.json/);
    assert.equal(await host.exists("/etc/absent.json"), false);
  });

  await t.step("after all that, a backup works", async () => {
    await host.ok(["backup"]);
  });

  await t.step("on a narrow terminal, tables lose spare columns and errors break between words", async () => {
    const commands = "kopi-docka status; kopi-docka restore --unit app --at yesterday";
    const terminal = await Terminal.open(host, commands, { columns: 60 });
    assert.equal(await terminal.exitCode(), 2);
    const screen = await terminal.screen();
    assert.match(screen, /^Unit +State +Age +Downtime +Size +Verified +Drilled\napp +ok /);
    assert.match(screen, /"kopi-docka list --snapshots", or a\n {2}time like/);
    assert.match((await host.ok(["status"])).stdout, /Last good point/);
  });
});
