import assert from "node:assert/strict";
import { CONFIG_FILE, Host, STATE_DIRECTORY } from "../rig/mod.ts";

Deno.test("recover names the ways to a repository that is not where it was, and takes them", async () => {
  await using host = await Host.start({ engine: "none", repository: "/mnt/old/repository" });
  await host.init({ replicas: [{ name: "second", kopia_params: "filesystem --path /mnt/second" }] });
  await host.writeFile("/root/password", "a password of my own\r\n");
  const { file, password } = await host.json(["disaster-recovery", "--password-file", "/root/password"]);
  assert.equal(password, null);
  await host.sh(`rm -r ${CONFIG_FILE} ${STATE_DIRECTORY}; mv /mnt/old /mnt/new`);
  const recover = ["recover", file, "--password-file", "/root/password"];

  const lost = await host.run(recover);
  assert.equal(lost.code, 1);
  assert.match(lost.stderr, /--map \/mnt\/old\/repository=.*--replica with one of: second/s);
  assert.equal(await host.exists("/mnt/old"), false);
  assert.match((await host.json([...recover, "--replica", "second"])).repository, /\/mnt\/second/);
  assert.match((await host.json([...recover, "--map", "/mnt/old=/mnt/new"])).repository, /\/mnt\/new\/repository/);
  assert.match((await host.json(recover)).repository, /\/mnt\/new\/repository/);
});
