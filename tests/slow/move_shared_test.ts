import assert from "node:assert/strict";
import { HostPair } from "../rig/host-pair.ts";
import { needTools } from "../rig/mod.ts";

await needTools("sshd");

const WRITER = "while :; do name=$(date +%s)$RANDOM; touch /media/$name && echo $name >>/own/written; sleep 0.5; done";

Deno.test("of units that move together, none overwrites what an earlier one has written there", async (t) => {
  await using pair = await HostPair.start();
  const { old, fresh } = pair;
  await old.sh("mkdir -p /mnt/media/films; echo old >/mnt/media/films/one");
  const mounts = { writer: "/mnt/media:/media", reader: "/mnt/media:/media:ro", inner: "/mnt/media/films:/media:ro" };
  for (const [name, mount] of Object.entries(mounts)) {
    const flags = ["--detach", `--name=${name}`, "--network=none", "--label=kopi-docka.libraries=/media"];
    const command = name === "writer" ? ["idle", WRITER] : [];
    await old.docker("run", ...flags, `--volume=${mount}`, `--volume=${name}:/own`, "busybox", ...command);
  }
  await pair.init({ backup: { images: "none" } });
  const move = (...units: string[]) =>
    old.run(["move", ...units.map((unit) => `--unit=${unit}`), "--to=new-host", "--rounds=1", "--yes"]);

  await t.step("a writer, or a larger share, that would come second is an obstacle", async () => {
    for (const units of [["reader", "writer"], ["inner", "reader"]]) {
      const { code, stderr } = await move(...units);
      assert.equal(code, 1);
      assert.match(stderr, /along first, and \/mnt\/media would then overwrite it/);
    }
    assert.equal(await fresh.exists("/mnt/media"), false);
  });

  await t.step("with the writer first, the library travels once, and the writer is not stopped again", async () => {
    const { code, stdout, stderr } = await move("writer", "reader", "inner");
    assert.equal(code, 0, stderr);
    assert.match(stdout, /\/mnt\/media\/films travels with writer/);
    assert.deepEqual(await fresh.running(), ["inner", "reader", "writer"]);
    assert.equal(await fresh.docker("events", "--since=0", "--until=0s", "--filter=event=die"), "");
    assert.equal(await fresh.docker("exec", "inner", "cat", "/media/one"), "old");
    const lost = `for name in $(cat /own/written); do [ -e /media/$name ] || echo $name; done`;
    assert.equal(await fresh.docker("exec", "writer", "sh", "-c", lost), "");
  });
});
