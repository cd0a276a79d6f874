import assert from "node:assert/strict";
import { CONFIG_FILE, Host, needTools, PASSWORD, startS3, STATE_DIRECTORY } from "../rig/mod.ts";

const LIST = ["kopia", "--", "snapshot", "list"];

async function refused(host: Host, args: string[], expected: RegExp) {
  const { code, stderr } = await host.run(args);
  assert.equal(code, 1, stderr);
  assert.match(stderr, expected);
}

Deno.test("a local repository", async (t) => {
  await using host = await Host.start({ engine: "none", hostname: "Web1.example.com" });
  const { repository } = host;

  await t.step("with no config, or a missing one, nothing is written", async () => {
    await refused(host, ["init"], /There is no config file/);
    await refused(host, ["--config", "/etc/other.json", "init"], /other.json does not exist/);
    assert.equal(await host.sh("find /etc /root /var/lib -name '*kopi*'"), "");
  });

  await t.step("init refuses the placeholder password, foreign files and a disk that is not mounted", async () => {
    await host.writeConfig({ kopia: { password: "CHANGE_ME_TO_A_SECURE_PASSWORD" } });
    await refused(host, ["init"], /placeholder/);
    await host.writeConfig();
    await host.writeFile(`${repository}/photo.jpg`, "mine");
    await refused(host, ["init"], /holds other files \(photo.jpg\)/);
    await host.sh(`rm ${repository}/photo.jpg; echo "LABEL=usb ${repository} ext4 nofail" >/etc/fstab`);
    await refused(host, ["init"], /is not mounted/);
    assert.equal(await host.sh(`rm /etc/fstab; ls -A ${repository}`), "");
  });

  await t.step("two inits at once make one repository, under the short lower-case hostname", async () => {
    const outputs = (await Promise.all([host.ok(["init"]), host.ok(["init"])])).map(({ stdout }) =>
      stdout.split(" ")[0]
    );
    assert.deepEqual(outputs.sort(), ["Connected", "Created"]);
    const { stdout, stderr } = await host.ok(["--log-level", "DEBUG", "kopia", "--", "repository", "status", "--json"]);
    const { clientOptions, objectFormat } = JSON.parse(stdout);
    assert.deepEqual([clientOptions.username, clientOptions.hostname], ["kopi-docka", "web1"]);
    assert.equal(objectFormat.splitter, "DYNAMIC-1M-BUZHASH");
    assert.doesNotMatch(stderr, /\] kopia /, "opening it again started Kopia");
  });

  await t.step("a wrong password costs neither the repository nor the connection", async () => {
    await host.writeConfig({ kopia: { password: "not-the-password" } });
    await refused(host, ["--log-level", "DEBUG", "init"], /\] kopia repository connect[^]*password is wrong/);
    await host.writeConfig();
    assert.doesNotMatch((await host.ok(["--log-level", "DEBUG", ...LIST])).stderr, /\] kopia /);
  });

  await t.step("a disk that turns up empty gets nothing written into it", async () => {
    await host.sh(`mv ${repository} ${repository}.first; mkdir ${repository}`);
    await refused(host, LIST, /is gone: the storage is empty\n.*mount it/);
    await refused(host, ["init"], /is gone/);
    assert.equal(await host.sh(`ls -A ${repository}`), "");
  });

  await t.step("another repository in its place is noticed; accepted once, disks can be rotated", async () => {
    await host.ok(["repo-init-path", "/srv/second"]);
    await host.sh(`rmdir ${repository}; mv /srv/second ${repository}`);
    await refused(host, LIST, /a different repository/);
    await refused(host, ["init"], /a different repository/);
    await host.ok(["init", "--force"]);
    await host.sh(`rm -r ${repository}; mv ${repository}.first ${repository}`);
    await host.ok(LIST);
  });

  await t.step("the config decides where backups go, and which config is used is said", async () => {
    await host.writeConfig(
      { kopia: { kopia_params: "filesystem --path /srv/elsewhere" } },
      "/root/.config/kopi-docka/config.json",
    );
    await refused(
      host,
      LIST,
      /Using \/root\/.config\/kopi-docka\/config.json, not \/etc[^]*no repository in \/srv\/elsewhere/,
    );
    assert.equal(await host.exists("/srv/elsewhere"), false);
  });
});

Deno.test("a host of the Python tool, whose credentials live only in its Kopia profile", async (t) => {
  await needTools("gofakes3", "kopia");
  await using host = await Host.start({ engine: "none" });
  const s3 = await startS3(host);
  const profile = "/root/.config/kopia/repository-kopi-docka.config";
  await host.sh(`kopia --config-file ${profile} repository create ${s3.params} --prefix kopia`, {
    env: { ...s3.env, KOPIA_PASSWORD: PASSWORD, KOPIA_CHECK_FOR_UPDATES: "false" },
  });
  const profileFiles = () => host.sh("cd /root/.config/kopia; stat -c '%n %y' *; cat *");
  const before = await profileFiles();
  const python = {
    version: "7.9.0",
    retention: { yearly: 5 },
    backup: { exclude_patterns: ["*.log"], hooks: { pre_backup: null } },
  };

  await t.step("they are taken over, and settings that now work are pointed out once", async () => {
    await host.writeConfig({ ...python, kopia: { kopia_params: `${s3.params} --prefix kopia`, password_file: null } });
    const config = await host.readFile(CONFIG_FILE);
    const { stderr } = await host.ok(LIST);
    assert.match(stderr, /Took over[^]*exclude_patterns did nothing[^]*retention.yearly did nothing/);
    assert.doesNotMatch(stderr, /hook|unknown/);
    assert.equal(await profileFiles(), before);
    assert.equal(await host.readFile(CONFIG_FILE), config);
    await host.sh(`mv ${profile} ${profile}.away`);
    assert.equal((await host.ok(["init"])).stderr, "");
    assert.equal(
      await host.sh(`mv ${profile}.away ${profile}; find ${STATE_DIRECTORY} -perm /077 ! -name CACHEDIR.TAG`),
      "",
    );
  });

  await t.step(
    "a new upload limit reaches Kopia, and credentials in a shell do not replace the kept ones",
    async () => {
      await host.writeConfig({ kopia: { kopia_params: `${s3.params} --prefix kopia`, upload_limit_kb: 250 } });
      const env = { AWS_ACCESS_KEY_ID: "passing", AWS_SECRET_ACCESS_KEY: "passing-secret" };
      const { stdout } = await host.ok(["kopia", "--", "repository", "throttle", "get", "--json"], { env });
      assert.equal(JSON.parse(stdout).maxUploadSpeedBytesPerSecond, 250_000);
      assert.match(await host.sh(`cat ${STATE_DIRECTORY}/repositories/*/credentials.json`), /dummy-s3-secret/);
    },
  );

  await t.step("a config that names another place than the profile says where the backups are", async () => {
    await host.writeConfig(python);
    await refused(host, LIST, /Python tool's backups are in s3:\/\/backups\/kopia/);
  });
});
