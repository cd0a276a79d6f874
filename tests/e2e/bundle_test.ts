import assert from "node:assert/strict";
import { basename } from "node:path";
import { CONFIG_FILE, Host, needTools, PASSWORD, PROGRAM, startS3, startSftp, STATE_DIRECTORY } from "../rig/mod.ts";

await needTools("gofakes3", "sshd", "kopia", "shellcheck");

const OPENSSL = "openssl enc -aes-256-cbc -pbkdf2";

Deno.test("a bundle holds all that a new server needs, and a bad one changes nothing", async (t) => {
  await using old = await Host.start({ engine: "none", hostname: "old-host" });
  await using host = await Host.start({ engine: "none", hostname: "new-host" });
  const [s3, sftp] = [await startS3(old), await startSftp(old)];
  for (const name of ["before", "after it"]) await old.writeFile(`/etc/hooks/${name}`, "#!/bin/sh\n", 0o700);
  await old.writeFile("/srv/keeper/hooks/tidy", "#!/bin/sh\necho tidied\n", 0o755);
  await old.writeFile("/etc/repository-password", PASSWORD, 0o600);
  const config = {
    kopia: { kopia_params: s3.params, password: undefined, password_file: "/etc/repository-password" },
    replicas: [{ name: "far", kopia_params: sftp.params }],
    backup: {
      recovery_bundle_retention: 2,
      hooks: {
        pre_restore: "/etc/hooks/before",
        post_backup: { command: ["/srv/keeper/hooks/tidy"], user: "keeper" },
        post_restore: [{ command: "'/etc/hooks/after it' --now" }, { command: ["/usr/bin/true"] }],
      },
    },
  };
  await old.writeConfig(config);
  await old.ok(["init"], { env: s3.env });
  const [safe, passwordFile] = [`${old.shared}/safe`, `${old.shared}/password`];
  await old.writeFile(`${safe}/kopi-docka-recovery-20200101_000000.tar.gz.enc`, "another host's");
  const write = () => old.json(["disaster-recovery", "-o", safe, "--no-password-file"]);
  const first = await write();
  await old.writeFile(passwordFile, `${first.password}\n`);
  const unpack = (file: string) =>
    `cd "$(mktemp -d -p /root)"; ${OPENSSL} -d -pass file:${passwordFile} -in ${file} | tar xz; cd kopi-docka-*`;
  const recover = (file: string, ...flags: string[]) =>
    host.run(["recover", file, "--password-file", passwordFile, ...flags]);
  let bundle = "";

  await t.step("the password is shown once and outlasts rotation, which spares other hosts' bundles", async () => {
    assert.match(first.password, /^[A-Za-z0-9]{48}$/);
    const [second, third] = [await write(), await write()];
    bundle = third.file;
    assert.deepEqual([second.password, third.removed], [null, [first.file]]);
    assert.deepEqual(
      (await old.sh(`LC_ALL=C ls -A ${safe}`)).split("\n"),
      ["kopi-docka-recovery-20200101_000000.tar.gz.enc", basename(second.file), basename(bundle)],
    );
    assert.equal(await old.sh(`stat -c %a ${bundle} ${first.password_file}`), "600\n600");
  });

  await t.step("openssl and tar open it, and its README connects bare Kopia", async () => {
    const files = await old.sh(
      `${unpack(bundle)}; sha256sum --quiet -c SHA256SUMS; shellcheck recover.sh; find -type f`,
    );
    for (const name of ["kopi-docka.json", "repository.config", "credentials/env-vars.txt", "far/ssh-keys/"]) {
      assert.ok(files.includes(name), name);
    }
    const connect = `grep -m3 -E '^    (export|set -a|kopia repository connect)' README.txt`;
    assert.match(
      await old.sh(`${unpack(bundle)}; eval "$(${connect})"; kopia repository status`, {
        env: { KOPIA_CHECK_FOR_UPDATES: "false" },
      }),
      /Storage type: +s3/,
    );
  });

  await t.step("a wrong password, or a cut, altered, escaping or newer bundle, is refused", async () => {
    const bytes = await Deno.readFile(bundle);
    const repack = async (change: string, flags = "") => {
      await host.sh(`${unpack(bundle)}; ${change}; top=\${PWD##*/}; cd ..
        tar cz ${flags} "$top" | ${OPENSSL} -pass file:${passwordFile} -out /root/bad.enc`);
    };
    const cases: [RegExp, () => Promise<unknown>][] = [
      [/cut short/, () => host.writeFile("/root/bad.enc", bytes.subarray(0, 1024))],
      [/is damaged/, () => host.writeFile("/root/bad.enc", bytes.with(900, bytes[900]! ^ 1))],
      [/not a recovery bundle/, () => host.writeFile("/root/bad.enc", "")],
      [/kopi-docka.json was altered/, () => repack("echo >>kopi-docka.json")],
      [/outside its directory/, () => repack("true", "-P --transform 's,README.txt,../../escaped,'")],
      [/no plain file/, () => repack("ln -s /etc link")],
      [/has format 2/, () => repack(`sed -i 's/"format": 1/"format": 2/' bundle.json`)],
    ];
    for (const [message, make] of cases) {
      await make();
      const { code, stderr } = await recover("/root/bad.enc", "--yes");
      assert.equal(code, 1);
      assert.match(stderr, message);
    }
    await host.writeFile("/root/wrong", "not-the-password");
    assert.match((await host.run(["recover", bundle, "--password-file=/root/wrong"])).stderr, /Wrong password/);
    for (const path of [CONFIG_FILE, STATE_DIRECTORY, "/escaped"]) assert.equal(await host.exists(path), false, path);
  });

  await t.step("a different config is replaced only when asked, and another password file never", async () => {
    await host.writeFile(CONFIG_FILE, "{ /* mine */ }");
    await host.writeFile("/etc/repository-password", "mine");
    const refused = await recover(bundle);
    assert.deepEqual([refused.code, await host.readFile(CONFIG_FILE)], [2, "{ /* mine */ }"]);
    await startS3(host, { directory: s3.directory });
    const { code, stdout, stderr } = await recover(bundle, "--yes");
    assert.equal(code, 0, stderr);
    for (const secret of [PASSWORD, first.password]) assert.ok(!(stdout + stderr).includes(secret));
    assert.equal(await host.sh(`cat ${CONFIG_FILE}.bak /etc/repository-password`), "{ /* mine */ }mine");
    assert.equal(await host.sh(`stat -c %a ${CONFIG_FILE} /etc/hooks/before '/etc/hooks/after it'`), "600\n700\n700");
    assert.match(stderr, /The user "keeper", who runs \/srv\/keeper\/hooks\/tidy, does not exist/);
  });

  await t.step("a script can be run by its hook's user, once that exists, and by nobody else", async () => {
    const runAs = (id: number) =>
      host.exec(["setpriv", `--reuid=${id}`, `--regid=${id}`, "--clear-groups", "sh", "-c", "/srv/keeper/hooks/tidy"]);
    assert.match((await runAs(4242)).stderr, /Permission denied/);
    await host.sh("echo keeper:x:4242:4242::/:/bin/sh >>/etc/passwd");
    assert.equal((await recover(bundle)).code, 0);
    assert.equal((await runAs(4242)).stdout, "tidied\n");
    assert.match((await runAs(4243)).stderr, /Permission denied/);
  });

  await t.step("recover.sh passes over an altered program, and gets one through install.sh", async () => {
    const withBinary = await old.json(["disaster-recovery", "--output", safe, "--with-binary"]);
    const { code, stdout, stderr } = await host.exec([
      "bash",
      "-ec",
      `${unpack(withBinary.file)}
      umount ${PROGRAM} 2>/dev/null || true; rm ${PROGRAM}; echo 'exit 7' >../kopi-docka
      cp ${import.meta.dirname}/../../install.sh ..; mkdir /root/release; cp ${withBinary.program} /root/release/kopi-docka-linux-$(uname -m)
      (cd /root/release; sha256sum kopi-docka-* >SHA256SUMS)
      KOPI_DOCKA_FROM=/root/release PATH=/usr/bin:/bin sh recover.sh`,
    ]);
    assert.equal(code, 0, stderr);
    assert.match(stderr, /is not the program that this bundle was made with/);
    assert.match(stdout, /Connected to/);
  });

  await t.step("status says when the bundle is out of date, and change-password writes a new one", async () => {
    const problems = async () => JSON.parse((await old.run(["status", "--json"])).stdout).recovery_bundle.problems;
    await old.writeConfig({ ...config, retention: { daily: 9 } });
    assert.deepEqual(await problems(), ["the config has changed since"]);
    await old.ok(["change-password", "--generate"]);
    assert.deepEqual(await problems(), []);
  });
});
