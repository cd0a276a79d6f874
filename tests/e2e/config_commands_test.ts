import assert from "node:assert/strict";
import { CONFIG_FILE, Host, needTools, PASSWORD, STATE_DIRECTORY, waitFor } from "../rig/mod.ts";

const PASSWORD_FILE = "/etc/.kopi-docka.password";

Deno.test("the config commands", async (t) => {
  await needTools("kopia");
  await using host = await Host.start({ engine: "none" });
  const repository = ["--repository", `filesystem --path ${host.repository}`];

  await t.step("new-config writes root-only files, creates no repository and replaces nothing", async () => {
    const { stdout } = await host.ok(["new-config", ...repository]);
    assert.ok(stdout.includes(await host.readFile(PASSWORD_FILE)));
    assert.equal(await host.sh(`stat -c %a ${CONFIG_FILE} ${PASSWORD_FILE}`), "600\n600");
    assert.equal(await host.exists(host.repository), false);
    assert.match((await host.run(["new-config"])).stderr, /exists already/);
    await host.ok(["init"]);
  });

  await t.step("edit-config replaces the config only with a valid one", async () => {
    const before = await host.readFile(CONFIG_FILE);
    const bad = await host.run(["edit-config", "--editor", `sed -i 's/"daily": 7/"daily": "often"/'`]);
    assert.equal(bad.code, 1);
    assert.match(bad.stderr, /Your edits are in \/etc\/.edit-kopi-docka.json[^]*line \d+, column 5: retention.daily/);
    assert.equal(await host.readFile(CONFIG_FILE), before);
    await host.ok(["edit-config", "--editor", `sed -i 's/"daily": 7/"daily": 9/'`]);
    assert.equal((await host.json(["show-config"])).config.retention.daily, 9);
    assert.equal((await host.run(["edit-config"])).code, 2);
  });

  await t.step("reset-config asks, warns, and keeps a copy that still opens the old backups", async () => {
    assert.equal((await host.run(["reset-config"])).code, 2);
    const { stderr } = await host.ok(["reset-config", "--yes", "--repository", "filesystem --path /srv/new"]);
    assert.match(stderr, /old password is the only key/);
    assert.equal((await host.json(["show-config"])).config.retention.daily, 7);
    assert.notEqual(await host.readFile(PASSWORD_FILE), await host.readFile(`${PASSWORD_FILE}.2`));
    assert.match((await host.ok(["--config", `${CONFIG_FILE}.bak`, "init"])).stdout, /^Connected/);
    await host.sh(`mv ${CONFIG_FILE}.bak ${CONFIG_FILE}`);
  });

  await t.step("repo-set-default connects bare Kopia, and writes through no link", async () => {
    await host.sh(
      "mkdir -p .config/kopia; cd .config/kopia; echo theirs >python.config; ln -s python.config repository.config",
    );
    await host.ok(["repo-set-default"]);
    assert.ok((await host.sh("kopia repository status --json")).includes(host.repository));
    assert.equal(await host.sh("cat .config/kopia/{python.config,repository.config.bak}"), "theirs\ntheirs");
    const files = await host.json(["repo-which-config"]);
    assert.equal(files.default_kopia_config, "/root/.config/kopia/repository.config");
    assert.ok(files.kopia_config.startsWith(STATE_DIRECTORY));
  });

  await t.step("kopia passes on its exit code, and the self-test leaves nothing behind", async () => {
    assert.equal((await host.run(["kopia", "--", "show", "nonsense"])).code, 1);
    assert.match((await host.ok(["repo-selftest", "--tmpdir", "/mnt"])).stdout, /restored it unchanged/);
    assert.equal(await host.sh("ls -A /mnt"), "");
  });

  await t.step("install-deps installs what show-deps finds missing, and a dry run does not", async () => {
    await host.writeFile("/usr/local/bin/apt-get", `#!/bin/sh\necho "$@" >>/root/apt.log\n`, 0o755);
    await host.sh("mount --bind /etc/hostname $(command -v openssl)");
    const { dependencies } = await host.json(["show-deps"]);
    assert.equal(dependencies.find(({ program }) => program === "openssl").path, null);
    assert.match((await host.ok(["install-deps", "--dry-run"])).stdout, /apt-get install .*openssl/);
    assert.equal(await host.exists("/root/apt.log"), false);
    await host.ok(["install-deps", "--force"]);
    assert.match(await host.readFile("/root/apt.log"), /^update\ninstall .*openssl/);
  });

  await t.step("bash completes commands, flags and choices", async () => {
    await host.writeFile("/root/completion", (await host.ok(["completions", "bash"])).stdout);
    const complete = (line: string) =>
      host.sh(
        `. ./completion; COMP_WORDS=(kopi-docka ${line}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _kopi_docka; echo \${COMPREPLY[*]}`,
      );
    assert.equal(await complete("show-c"), "show-config");
    assert.equal(await complete("--config x setup --skip"), "--skip-deps --skip-init");
    assert.equal(await complete("completions z"), "zsh");
    assert.equal(await complete("setup --password-file ''"), "");
  });
});

Deno.test("change-password", async (t) => {
  await needTools("kopia");
  await using host = await Host.start({ engine: "none" });
  await host.init({ mine: 1, replicas: [{ name: "usb", kopia_params: "filesystem --path /mnt/usb" }] });
  await host.sh(`sed -i '1a // a comment' ${CONFIG_FILE}`);
  const opens = async (path: string, password: string) =>
    (await host.exec([
      "kopia",
      "--config-file",
      `/root/${crypto.randomUUID()}`,
      "repository",
      "connect",
      "filesystem",
      "--path",
      path,
    ], {
      env: { KOPIA_PASSWORD: password, KOPIA_CHECK_FOR_UPDATES: "false" },
    })).code === 0;

  await t.step("with a replica away, nothing changes", async () => {
    await host.sh("mv /mnt/usb /mnt/away");
    assert.match((await host.run(["change-password", "--generate"])).stderr, /\/mnt\/usb is gone/);
    assert.equal(await host.sh("mv /mnt/away /mnt/usb; ls -A /etc | grep kopi"), "kopi-docka.json");
    assert.ok(await opens(host.repository, PASSWORD));
  });

  await t.step("killed between primary and replica, commands go on working, and a second run finishes", async () => {
    // This Kopia stops the change at the replica, after the first of its two writes, as a power cut could.
    await host.writeFile(
      "/root/kopia",
      `#!/bin/bash
      if [[ $* == *change-password* ]] && grep -q /mnt/usb "$2"; then
        cp /mnt/usb/kopia.repository.f /root/old; $KOPIA "$@"; cp /root/old /mnt/usb/kopia.repository.f
        kill -KILL $PPID; touch /root/killed; exit
      fi; exec $KOPIA "$@"`,
      0o700,
    );
    await host.writeFile("/root/new", "the new password\r\n", 0o600);
    const env = { KOPI_DOCKA_KOPIA: "/root/kopia", KOPIA: await host.sh("command -v kopia") };
    assert.equal((await host.run(["change-password", "--new-password-file", "/root/new"], { env })).code, 137);
    await waitFor(() => host.exists("/root/killed"), "Kopia to outlive the kill");
    assert.match((await host.ok(["kopia", "--", "snapshot", "list"])).stderr, /was cut short/);

    const { stdout, stderr } = await host.ok(["change-password"]);
    assert.doesNotMatch(stdout + stderr, /the new password\n/);
    assert.equal(await host.readFile(PASSWORD_FILE), "the new password\n");
    assert.ok(await opens(host.repository, "the new password") && await opens("/mnt/usb", "the new password"));
    assert.match(await host.readFile(CONFIG_FILE), /\/\/ a comment\n\s*"mine": 1,[^]*"password": null/);
    assert.equal(
      await host.sh(`find ${STATE_DIRECTORY} -name 'kopia.*'; ls ${PASSWORD_FILE}.*`),
      `${PASSWORD_FILE}.old`,
    );
  });

  await t.step("--inline keeps it in the config, which show-config masks, and the bundle is refreshed", async () => {
    const { password_file } = await host.json(["disaster-recovery"]);
    await host.ok(["change-password", "--inline", "--new-password", "yet another one"]);
    const bundled = await host.sh(
      `openssl enc -d -aes-256-cbc -pbkdf2 -pass file:${password_file} -in $(ls -t /backup/recovery/*.enc | sed -n 1p) | tar -xzO`,
    );
    assert.match(bundled, /yet another one/);
    assert.ok(await opens(host.repository, "yet another one"));
    assert.match(await host.readFile(CONFIG_FILE), /"password": "yet another one",\s*"password_file": null/);
    assert.match((await host.ok(["show-config"])).stdout, /"password": "\*\*\*"/);
  });
});
