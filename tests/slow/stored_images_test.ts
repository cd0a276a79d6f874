// Stored images that are not what they should be: one that an earlier release did not check, and one that cannot unpack.
import assert from "node:assert/strict";
import { Host } from "../rig/mod.ts";

const SETTINGS = { backup: { images: "all" } };

async function storedImages(host: Host) {
  return JSON.parse(await host.kopia("snapshot", "list", "--all", "--json", "--tags=type:image"));
}

/** Puts an archive of these files in place of the stored image, with the tags of a release that did not check it. */
async function replaceStoredImage(host: Host, files: string): Promise<void> {
  const [{ id, source, tags }] = await storedImages(host);
  await host.sh(`mkdir /root/stored; cd /root/stored; echo 'this is no tar' >layer.tar
    printf '{"architecture":"%s","os":"linux","rootfs":{"type":"layers","diff_ids":["sha256:%s"]}}' \\
      $(dpkg --print-architecture) $(sha256sum <layer.tar | cut -c-64) >config.json
    echo '[{"Config":"config.json","Layers":["layer.tar"]}]' >manifest.json
    mkdir snapshot; tar --create --file snapshot/image.tar ${files}`);
  await host.kopia("snapshot", "delete", id, "--delete");
  await host.kopia(
    ...["snapshot", "create", "/root/stored/snapshot", "--tags=type:image", `--tags=image_id:${tags["tag:image_id"]}`],
    `--override-source=${source.userName}@${source.host}:${source.path}`,
  );
}

async function withOnePoint(engine: "20.10" | "28"): Promise<Host> {
  const host = await Host.start({ engine });
  await host.docker("run", "--detach", "--name=app", "--volume=data:/data", "busybox");
  await host.init(SETTINGS);
  await host.ok(["backup"]);
  return host;
}

Deno.test("on the containerd store, an image that was stored unchecked is stored again, once", async () => {
  await using old = await withOnePoint("28");
  await replaceStoredImage(old, "manifest.json config.json");
  await old.ok(["backup"]);
  await old.ok(["backup"]);
  assert.deepEqual((await storedImages(old)).map(({ tags }) => tags["tag:checked"]), [undefined, "1"]);

  await using host = await Host.start({ engine: "28", images: [], repository: old.repository });
  await host.init();
  assert.deepEqual((await host.json(["restore", "--all", "--yes"])).units[0].warnings, []);
  assert.deepEqual(await host.running(), ["app"]);
});

Deno.test("an image that the engine loads but cannot unpack fails the restore, and is not kept", async () => {
  await using old = await withOnePoint("20.10");
  await replaceStoredImage(old, "manifest.json config.json layer.tar");

  await using host = await Host.start({ engine: "28", images: [], repository: old.repository });
  await host.init();
  const { code, stderr } = await host.run(["restore", "--all", "--yes"]);
  assert.equal(code, 1);
  assert.match(stderr, /Error unpacking image/);
  assert.equal(await host.sh("docker images --all --quiet; docker ps --all --quiet"), "");
});
