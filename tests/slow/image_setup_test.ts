import assert from "node:assert/strict";
import { Installed } from "../rig/image.ts";
import { Host, Terminal } from "../rig/mod.ts";
import { pick } from "../rig/wizard.ts";

Deno.test("the wizard in the image ends with how to start its daemon, and not with cron", async () => {
  await using host = await Host.start({ images: [] });
  const image = await Installed.on(host);
  await image.init();
  const terminal = await Terminal.open(host, `cd ${image.directory}; docker-compose run --rm kopi-docka setup`);
  await pick(terminal, "Back up now?", "No");
  await pick(terminal, "Write a recovery bundle", "No");
  assert.equal(await terminal.exitCode(), 0);
  const screen = await terminal.screen({ history: true });
  assert.match(screen, /For nightly backups, run "docker compose up --detach"/);
  assert.doesNotMatch(screen, /cron/);
});
