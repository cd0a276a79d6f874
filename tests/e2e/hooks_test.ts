import assert from "node:assert/strict";
import { Host, PASSWORD } from "../rig/mod.ts";
import { fetchSavedParts } from "../rig/saved-parts.ts";

const STACK = `
services:
  app:
    image: busybox
    volumes: [data:/data]
    labels:
      kopi-docka.hooks.pre_backup: echo "$$KOPI_DOCKA_UNIT_NAME $$(id -un) $$(ls /etc/debian_version)" >/tmp/by-label
      kopi-docka.hooks.pre_backup.user: nobody
volumes:
  data:
`;
const NOTE = `#!/bin/sh
echo "$KOPI_DOCKA_HOOK_TYPE $KOPI_DOCKA_UNIT_NAME [$KOPI_DOCKA_RESULT] [$(docker ps --format '{{.Names}}')]" >>/root/notes
env >"/root/$KOPI_DOCKA_HOOK_TYPE.env"
`;
const EVENTS = [
  "pre_backup",
  "before_source",
  "after_source",
  "post_backup",
  "on_failure",
  "pre_restore",
  "post_restore",
];
const NOTING = Object.fromEntries(EVENTS.map((event) => [event, "/root/note"]));

Deno.test("hooks", async (t) => {
  await using host = await Host.start();
  await host.composeUp("shop", STACK);
  await host.writeFile("/root/note", NOTE, 0o700);
  await host.writeFile(`${host.volumePath("shop_data")}/file`, "live");
  await host.init();
  const configure = (own: object, global: object = NOTING) =>
    host.writeConfig({ backup: { hooks: global }, units: { shop: { hooks: own } } });
  const notes = async () => (await host.sh("touch notes; cat notes; rm notes")).split("\n").filter(Boolean);
  const startedAt = async () => (await host.inspect("shop-app-1")).State.StartedAt;

  await t.step("they run in order around the window, with the facts and no secret in their environment", async () => {
    await configure({});
    await host.ok(["backup"], { env: { AWS_SECRET_ACCESS_KEY: "storage-secret", KOPIA_PASSWORD: PASSWORD } });
    assert.deepEqual(await notes(), [
      "pre_backup shop [] [shop-app-1]",
      "before_source shop [] []",
      "after_source shop [success] [shop-app-1]",
      "post_backup shop [success] [shop-app-1]",
    ]);
    const [{ backup_id }] = await host.json(["history"]);
    const environment = await host.readFile("/root/before_source.env");
    assert.ok(environment.includes(`KOPI_DOCKA_BACKUP_ID=${backup_id}\n`));
    assert.ok(environment.includes(`KOPI_DOCKA_SOURCE_PATH=${host.volumePath("shop_data")}\n`));
    assert.doesNotMatch(await host.sh("cat /root/*.env"), new RegExp(`storage-secret|${PASSWORD}`));
  });

  await t.step("a label's hook runs in its container as its user, and dry-run says where it came from", async () => {
    assert.equal(await host.docker("exec", "shop-app-1", "cat", "/tmp/by-label"), "shop nobody ");
    assert.match((await host.ok(["dry-run"])).stdout, /hooks\.pre_backup.*label on shop-app-1/);
  });

  await t.step("a restore runs its own hooks", async () => {
    await host.ok(["restore", "--unit", "shop", "--yes"]);
    assert.deepEqual(await notes(), ["pre_restore shop [] [shop-app-1]", "post_restore shop [success] [shop-app-1]"]);
    assert.match((await host.ok(["status"])).stdout, /shop: \d+ B that a restore replaced is kept until/);
  });

  await t.step("a hook in a container that is gone does not keep out the restore that brings it back", async () => {
    await configure({ pre_restore: { command: "false", container: "app" } }, {});
    await host.docker("rm", "--force", "shop-app-1");
    assert.match((await host.ok(["restore", "--unit", "shop", "--yes"])).stderr, /pre_restore hook .* was skipped/);
    assert.deepEqual(await host.running(), ["shop-app-1"]);
  });

  await t.step("a script that others can write is refused before anything runs or stops", async () => {
    await host.writeFile("/root/open", NOTE, 0o777);
    await host.writeFile("/srv/open/script", NOTE, 0o700);
    await host.sh("chmod 777 /srv/open");
    const before = await startedAt();
    for (const post_backup of ["/root/open", { command: "sh /root/open now" }, { command: ["/srv/open/script"] }]) {
      await configure({ post_backup }, { pre_backup: "/root/note" });
      const { code, stderr } = await host.run(["backup"]);
      assert.equal(code, 1);
      assert.match(stderr, /can be written by others/);
    }
    assert.deepEqual([await notes(), await startedAt()], [[], before]);
  });

  await t.step(
    "a timeout kills the hook's whole group, on the host and in a container; after-hooks still run",
    async () => {
      const slow = { command: "sleep 98765 & sleep 98765", timeout: 1 };
      await configure({ pre_backup: [{ ...slow, container: "app", mode: "optional" }, slow] });
      const before = await startedAt();
      const { code, stderr } = await host.run(["backup"]);
      assert.equal(code, 1);
      assert.match(stderr, /Warning: .* in app was killed after 1 s[^]*Error: .*"sleep" was killed after 1 s/);
      assert.doesNotMatch(await host.sh("ps -eo args"), /sleep 98765/);
      assert.deepEqual((await notes()).slice(1), [
        "post_backup shop [failure] [shop-app-1]",
        "on_failure shop [failure] [shop-app-1]",
      ]);
      assert.equal(await startedAt(), before);
    },
  );

  await t.step(
    "after a signal in the window, the containers run and every after-hook does, past a failing one",
    async () => {
      await configure({
        before_source: { command: "echo frozen; sleep 1000" },
        post_backup: [{ command: "false" }, "/root/note"],
      });
      await using backup = host.spawn(["backup"]);
      await backup.waitForOutput("before_source: frozen");
      await backup.kill("SIGINT");
      assert.equal((await backup.result).code, 130);
      assert.deepEqual((await notes()).slice(2), [
        "after_source shop [failure] [shop-app-1]",
        "post_backup shop [failure] [shop-app-1]",
        "post_backup shop [failure] [shop-app-1]",
        "on_failure shop [failure] [shop-app-1]",
      ]);
    },
  );

  await t.step(
    "an async hook holds nothing up and its failure is told; another unit's container is passed over",
    async () => {
      await configure({
        pre_backup: {
          command: "until [ -e /root/done ]; do sleep 0.1; done; sleep 1; echo late >&2; exit 4",
          mode: "async",
        },
        post_backup: { command: "touch /root/done" },
      }, { pre_backup: { command: "false", container: "database" } });
      assert.match((await host.ok(["backup"])).stderr, /Warning: .*exited with 4: late/);
    },
  );

  await t.step(
    "KOPIA_SNAPSHOT_PATH supplies a frozen copy: the root of a mount, or a link to it with a slash",
    async () => {
      await host.sh("mkdir /mnt/frozen; ln -s /mnt/frozen /mnt/link");
      for (const [index, path] of ["/mnt/frozen", "/mnt/link/"].entries()) {
        await configure({
          before_source: {
            command:
              `mount -t tmpfs snapshot /mnt/frozen; echo frozen ${index} >/mnt/frozen/file; echo KOPIA_SNAPSHOT_PATH=${path}`,
          },
          after_source: { command: 'umount "$KOPIA_SNAPSHOT_PATH"' },
        }, {});
        await host.ok(["backup"]);
        const saved = await fetchSavedParts(host, "shop");
        assert.equal(await host.sh(`find ${saved} -name file -exec cat {} +`), `frozen ${index}`);
        assert.equal(await host.exists("/mnt/frozen/file"), false);
      }
    },
  );

  await t.step("a container cannot name a host path to be saved", async () => {
    await host.writeConfig({
      units: {
        shop: { live: true, hooks: { before_source: { container: "app", command: "echo KOPIA_SNAPSHOT_PATH=/root" } } },
      },
    });
    assert.match((await host.ok(["backup"])).stderr, /before_source: KOPIA_SNAPSHOT_PATH/);
    const saved = await fetchSavedParts(host, "shop");
    assert.equal(await host.sh(`find ${saved} '(' -name file -o -name note ')' -exec cat {} +`), "live");
  });
});
