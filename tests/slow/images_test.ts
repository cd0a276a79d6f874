import assert from "node:assert/strict";
import { Host, needTools } from "../rig/mod.ts";

await needTools("compose");

const STACK = `
services:
  app: { image: "app:latest", secrets: [token] }
secrets: { token: { environment: TOKEN } }
`;

Deno.test("a tag that has moved is never started", async (t) => {
  await using host = await Host.start();
  const build = (release: number) =>
    host.sh(`printf 'FROM busybox\\nENV RELEASE_${release}=yes\\n' | DOCKER_BUILDKIT=0 docker build -q -t app -`);
  const idOf = (name: string) => host.docker("image", "inspect", "--format={{.Id}}", name);
  await build(1);
  await host.docker("tag", "app", "app:stable");
  const saved = await idOf("app");
  await host.composeUp("shop", STACK, { ".env": "TOKEN=a-token\n" });
  await host.init({ backup: { images: "none", secrets: "omit" } });
  const [bare] = (await host.json(["backup"])).units;
  await host.writeConfig();
  await host.ok(["backup"]);
  await host.sh("docker rm -f shop-app-1; docker rmi app app:stable");
  await build(2);
  await host.docker("tag", "app", "app:stable");
  const moved = await idOf("app");

  await t.step(
    "what is not stored is named, and is an obstacle, even beside an image with the same layers",
    async () => {
      const named = bare.left_out.map(({ what }: { what: string }) => what);
      assert.ok(
        named.includes("image app:latest") && named.includes("/run/secrets/token in shop-app-1"),
        String(named),
      );
      const { code, stderr } = await host.run(["restore", "--unit=shop", `--at=${bare.backup_id}`, "--yes"]);
      assert.equal(code, 1);
      assert.match(stderr, /app:latest is not on this engine as it was saved/);
      assert.deepEqual([await host.running(), await idOf("app")], [[], moved]);
    },
  );

  await t.step("the stored image is loaded, and only the container's own tag moves back", async () => {
    const { stdout, stderr } = await host.ok(["restore", "--unit=shop", "--yes"]);
    assert.match(stdout, /app:latest: loaded from the repository/);
    assert.match(stderr, /app:latest had moved/);
    assert.deepEqual([(await host.inspect("shop-app-1")).Image, await idOf("app:stable")], [saved, moved]);
  });
});
